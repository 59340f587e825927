import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import { Code } from "../ui/code.tsx";
import { AS_TYPED, Button, Field, Form, Select } from "../ui/controls.tsx";
import { Card } from "../ui/layout.tsx";
import { search } from "../ui/route.ts";
import { Failure, Notice } from "../ui/states.tsx";
import { METHODS, type Operation } from "./openapi.ts";
import { ResponseCard } from "./response.tsx";
import { type Draft, type Received, send } from "./send.ts";

const PLACEHOLDER = /\{([^{}]+)\}/g;

interface FormProps {
  operation: Operation;
  token: string;
  /** The one that is signed in, whose id fills `{tenant}`. */
  tenant: string | null;
  isManagement: boolean;
  isInternal: boolean;
}

function firstDraft({ method, path, parameters, body }: Operation): Draft {
  const named = parameters.filter((each) => each.in === "header" && each.required).map(({ name }) => `${name}: `);
  const headers = body ? [`Content-Type: ${body.type}`, ...named] : named;
  return { method, path, headers: headers.join("\n"), body: body?.example ?? "" };
}

function isCurrentHost(pattern: string): boolean {
  const [wanted, labels] = [pattern.split("."), location.hostname.split(".")];
  return wanted.length === labels.length && wanted.every((label, at) => label.startsWith("{") || label === labels[at]);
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

export function OperationForm({ operation, token, tenant, isManagement, isInternal }: FormProps): VNode {
  const [draft, setDraft] = useState(() => firstDraft(operation));
  const [values, setValues] = useState(new Map(isManagement && tenant ? [["path tenant", tenant]] : []));
  const [received, setReceived] = useState<Received>();
  const action = useAction();
  const outcome = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (received || action.problem) outcome.current?.scrollIntoView({ block: "nearest" });
  }, [received, action.problem]);
  const edit = (part: keyof Draft) => (text: string) => setDraft({ ...draft, [part]: text });
  const takesBody = draft.method !== "GET" && draft.method !== "HEAD";

  const inPath = [...draft.path.matchAll(PLACEHOLDER)].map(([, name = ""]) => {
    const hint = operation.parameters.find((each) => each.in === "path" && each.name === name)?.hint;
    return { name, in: "path", required: true, hint };
  });
  const inQuery = operation.parameters.filter((each) => each.in === "query");

  async function submit(): Promise<void> {
    const filled = draft.path.replace(PLACEHOLDER, (_, name) => encodeURIComponent(values.get(`path ${name}`) ?? ""));
    const query = search(Object.fromEntries(inQuery.map(({ name }) => [name, values.get(`query ${name}`)])));
    const path = filled + (filled.includes("?") ? query.replace("?", "&") : query);
    setReceived(undefined);
    setReceived(await send({ ...draft, path, body: takesBody ? draft.body : "" }, token, isManagement));
  }

  const scopes = operation.scopes.length > 0 ? ` It needs a user's token with ${operation.scopes.join(", ")}.` : "";
  return (
    <div class="stack">
      <Card title={operation.summary ?? operation.group}>
        <Form class="stack padded" onSubmit={() => action.run(submit)}>
          {operation.description && <p class="muted">{operation.description}</p>}
          {isInternal && (
            <Notice tone="warn" title="This is not public">
              <p>A request from outside gets 404. It is reached only from inside the gateway.</p>
            </Notice>
          )}
          {operation.host && !isCurrentHost(operation.host) && (
            <Notice tone="warn" title={`This route is for ${operation.host}`}>
              <p>A browser cannot name another host. Open the console on that one to send it from here.</p>
            </Notice>
          )}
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
          <div class="fields">
            {[...inPath, ...inQuery].map(({ name, in: place, required, hint }) => (
              <Field
                key={`${place} ${name}`}
                label={required ? name : `${name} (optional)`}
                hint={hint}
                required={required}
                value={values.get(`${place} ${name}`) ?? ""}
                onInput={(value) => setValues(new Map(values).set(`${place} ${name}`, value))}
              />
            ))}
          </div>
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
