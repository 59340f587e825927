import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import { Code } from "../ui/code.tsx";
import { AS_TYPED, Button, Field, Form, Select } from "../ui/controls.tsx";
import { useKept } from "../ui/history.ts";
import { Card } from "../ui/layout.tsx";
import { Failure } from "../ui/states.tsx";
import { Unreachable, useAddress } from "./address.tsx";
import { keyOf, type Listed } from "./apis.ts";
import { METHODS, type Operation } from "./openapi.ts";
import { ResponseCard } from "./response.tsx";
import { type Draft, type Received, send } from "./send.ts";

interface FormProps {
  operation: Listed;
  token: string;
  /** The one that is signed in, whose id fills `{tenant}`. */
  tenant: string | null;
  isManagement: boolean;
}

function firstDraft({ method, path, parameters, body }: Operation): Draft {
  const named = parameters.filter((each) => each.in === "header" && each.required).map(({ name }) => `${name}: `);
  const headers = body ? [`Content-Type: ${body.type}`, ...named] : named;
  return { method, path, headers: headers.join("\n"), body: body?.example ?? "" };
}

function Responses({ responses }: Pick<Operation, "responses">): VNode {
  return (
    <details>
      <summary>What it answers</summary>
      {responses.map(({ status, description, example }) => (
        <div key={status}>
          <code>{status}</code> <span class="muted">{description}</span>
          {example && <Code text={example} />}
        </div>
      ))}
    </details>
  );
}

export function OperationForm({ operation, token, tenant, isManagement }: FormProps): VNode {
  const [draft, setDraft] = useKept(`request ${keyOf(operation)}`, firstDraft(operation));
  const address = useAddress(operation, draft.path, isManagement ? tenant : null);
  const [received, setReceived] = useKept<Received | undefined>(`response ${keyOf(operation)}`, undefined);
  const action = useAction();
  const outcome = useRef<HTMLDivElement>(null);
  const hasSent = useRef(false);
  useEffect(() => {
    if (hasSent.current && !action.isBusy) outcome.current?.scrollIntoView({ block: "nearest" });
  }, [received, action.problem, action.isBusy]);
  const edit = (part: keyof Draft) => (text: string) => setDraft({ ...draft, [part]: text });
  const takesBody = draft.method !== "GET" && draft.method !== "HEAD";

  async function submit(): Promise<void> {
    hasSent.current = true;
    setReceived(undefined);
    setReceived(await send({ ...draft, path: address.path, body: takesBody ? draft.body : "" }, token, isManagement));
  }

  const scopes = operation.scopes.length > 0 ? ` It needs a user's token with ${operation.scopes.join(", ")}.` : "";
  return (
    <div class="stack">
      <Card title={operation.summary ?? operation.group}>
        <Form class="stack padded" onSubmit={() => action.run(submit)}>
          {operation.description && <p class="muted">{operation.description}</p>}
          {operation.socket && (
            <p class="muted">
              A socket answers a plain request with 426. Add <code>Accept: text/event-stream</code> to see its first
              events.
            </p>
          )}
          <Unreachable operation={operation} />
          <div class="row address">
            <Select
              label="Method"
              options={METHODS.map((each) => [each, each])}
              value={draft.method}
              onChange={edit("method")}
            />
            <input
              {...AS_TYPED}
              aria-label="Path"
              value={draft.path}
              onInput={(event) => edit("path")(event.currentTarget.value)}
            />
            <Button look="primary" isIdle={action.isBusy}>
              Send
            </Button>
          </div>
          {address.fields}
          {takesBody && <Field label="Body" rows={8} value={draft.body} onInput={edit("body")} />}
          <Field
            label="Headers"
            rows={2}
            placeholder="Name: value"
            hint={
              isManagement
                ? "Your token is added."
                : `Your management token is never sent to a module or script.${scopes}`
            }
            value={draft.headers}
            onInput={edit("headers")}
          />
          {operation.responses.length > 0 && <Responses responses={operation.responses} />}
        </Form>
      </Card>
      <div ref={outcome} aria-live="polite" class="stack">
        <Failure problem={action.problem} />
        {received && <ResponseCard received={received} isTraced={!isManagement} />}
      </div>
    </div>
  );
}
