import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { HookTrial, ScriptRef } from "../api/types.ts";
import { Json } from "../ui/code.tsx";
import { Button, Field, Form } from "../ui/controls.tsx";
import { clock, duration } from "../ui/format.ts";
import { useKept } from "../ui/history.ts";
import { parseInput } from "../ui/json-input.ts";
import { Card } from "../ui/layout.tsx";
import { LogLine } from "../ui/log-line.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { draftKey } from "./drafts.ts";

function TrialResult({ result, error, ms }: HookTrial): VNode {
  if (!result) {
    return (
      <Notice tone="bad" title={`The draft failed with ${error?.code} after ${duration(ms)}`}>
        <p>{error?.detail}</p>
      </Notice>
    );
  }
  const isRefused = result.source === "default";
  return (
    <>
      <Notice
        tone={isRefused || result.status >= 400 ? "warn" : "good"}
        title={
          isRefused
            ? `The draft did not run: the platform answered this input with ${result.status}`
            : `The draft answered ${result.status} in ${duration(ms)}`
        }
      />
      <Json value={result.body} />
    </>
  );
}

/** Runs the text in the editor as a hook, once, on an input that the user can change. */
export function TrialCard({ script, source, sample }: { script: ScriptRef; source: string; sample: unknown }): VNode {
  const [typed, setTyped] = useKept<string | undefined>(`input ${draftKey(script)}`, undefined);
  const [last, setLast] = useState<{ source: string; input: string; trial: HookTrial }>();
  const action = useAction();
  const outcome = useRef<HTMLDivElement>(null);
  const input = typed ?? JSON.stringify(sample, null, 2) ?? "";
  useEffect(() => {
    if (last || action.problem) outcome.current?.scrollIntoView({ block: "nearest" });
  }, [last, action.problem]);

  async function run(): Promise<void> {
    setLast(undefined);
    const body = { source, input: parseInput(input) };
    setLast({ source, input, trial: await api("POST /tenants/{tenant}/hooks/{name}/try", { ...script, body }) });
  }

  return (
    <Card title="Try it">
      <Form class="stack padded" onSubmit={() => action.run(run)}>
        <Field
          label="Input"
          hint="JSON, which the script gets as req.body."
          rows={6}
          value={input}
          onInput={setTyped}
        />
        <div class="row">
          <Button look="primary" isIdle={action.isBusy}>
            Try the draft
          </Button>
          {typed !== undefined && <Button onClick={() => setTyped(undefined)}>Use the sample</Button>}
        </div>
        <p class="muted">
          This runs the text in the editor, and deploys nothing. It uses your <b>real secrets and data</b>: what it
          writes or sends is not undone.
        </p>
        <div ref={outcome} class="stack outcome" aria-live="polite">
          {action.isBusy && <p class="muted loading">Running…</p>}
          <Failure problem={action.problem} />
          {last && (last.source !== source || last.input !== input) && (
            <p class="muted">The source or the input has changed since this result.</p>
          )}
          {last && <TrialResult {...last.trial} />}
          {last && last.trial.logs.length > 0 && (
            <ol class="log flush" aria-label="Its log lines">
              {last.trial.logs.map((line) => (
                <LogLine key={line.seq} line={line} when={clock(line.time)} source={line.script ?? line.module} />
              ))}
            </ol>
          )}
        </div>
      </Form>
    </Card>
  );
}
