/** Where a request or a socket goes: the fields of its path and query, and why it may not get there. */
import type { VNode } from "preact";
import { Field } from "../ui/controls.tsx";
import { useKept } from "../ui/history.ts";
import { search } from "../ui/route.ts";
import { Notice } from "../ui/states.tsx";
import { keyOf, type Listed } from "./apis.ts";
import type { Operation } from "./openapi.ts";

const PLACEHOLDER = /\{([^{}]+)\}/g;

interface Address {
  fields: VNode;
  /** With the fields' values in it, and the query. */
  path: string;
}

/** `template` is the path as it was typed. `tenant` is the first value of its `{tenant}`. */
export function useAddress(operation: Operation, template: string, tenant: string | null = null): Address {
  const { parameters } = operation;
  const [values, setValues] = useKept(`values ${keyOf(operation)}`, new Map(tenant ? [["path tenant", tenant]] : []));
  const inPath = [...template.matchAll(PLACEHOLDER)].map(([, name = ""]) => {
    const hint = parameters.find((each) => each.in === "path" && each.name === name)?.hint;
    return { name, in: "path", required: true, hint };
  });
  const inQuery = parameters.filter((each) => each.in === "query");

  const fields = (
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
  );
  return {
    fields,
    get path(): string {
      const filled = template.replace(PLACEHOLDER, (_, name) => encodeURIComponent(values.get(`path ${name}`) ?? ""));
      const query = search(Object.fromEntries(inQuery.map(({ name }) => [name, values.get(`query ${name}`)])));
      return filled + (filled.includes("?") ? query.replace("?", "&") : query);
    },
  };
}

function isCurrentHost(pattern: string): boolean {
  const [wanted, labels] = [pattern.split("."), location.hostname.split(".")];
  return wanted.length === labels.length && wanted.every((label, at) => label.startsWith("{") || label === labels[at]);
}

export function Unreachable({ operation }: { operation: Listed }): VNode {
  return (
    <>
      {operation.isInternal && (
        <Notice tone="warn" title="This is not public">
          <p>A request from outside gets 404. It is reached only from inside the gateway.</p>
        </Notice>
      )}
      {operation.host && !isCurrentHost(operation.host) && (
        <Notice tone="warn" title={`This route is for ${operation.host}`}>
          <p>A browser cannot name another host. Open the console on that one to send it from here.</p>
        </Notice>
      )}
    </>
  );
}
