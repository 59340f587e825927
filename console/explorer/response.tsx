import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { StatusBadge } from "../ui/badges.tsx";
import { Code } from "../ui/code.tsx";
import { clock, duration, size } from "../ui/format.ts";
import { Card } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty } from "../ui/states.tsx";
import { indentJson } from "./indent.ts";
import { EVENTS_MS, MAX_BODY_BYTES, type Received } from "./send.ts";

/** Shows a body. Whatever its content type, it is only ever rendered as text. */
function Body({ received: { bytes, headers } }: { received: Received }): VNode {
  const isJson = headers.get("content-type")?.includes("json");
  const text = useMemo(() => (isJson ? indentJson : String)(new TextDecoder().decode(bytes)), [bytes]);
  if (text === "") return <p class="muted">It has no body.</p>;
  if (text.includes("\0")) return <p class="muted">Its body is binary.</p>;
  return isJson ? <Code text={text} /> : <pre class="code">{text}</pre>;
}

function whyPartial({ bytes, wasLeftOpen }: Received): string {
  if (wasLeftOpen)
    return `These are the events of the first ${duration(EVENTS_MS)}. The explorer then closed the stream.`;
  return bytes.length < MAX_BODY_BYTES ? "The body broke off here." : "Only the start of the body is shown.";
}

export function ResponseCard({ received, isTraced }: { received: Received; isTraced: boolean }): VNode {
  const { status, headers, bytes, ms, isPartial } = received;
  const id = headers.get("x-request-id");
  if (status === undefined) {
    return (
      <Card title="Response">
        <Empty title="It answered with a redirect, which was not followed">
          A browser does not show where it leads. Its status is under <a href={href(["requests"])}>Requests</a>.
        </Empty>
      </Card>
    );
  }
  const summary = (
    <>
      <StatusBadge of={{ status, ms }} />
      <span class="muted">
        {duration(ms)} · {size(bytes.length)} · at {clock(received.atMs)}
      </span>
      {isTraced && id && <a href={href(["requests", id])}>See its waterfall</a>}
    </>
  );
  return (
    <Card title="Response" actions={summary}>
      <div class="stack padded">
        {isPartial && <p class="muted">{whyPartial(received)}</p>}
        <Body received={received} />
        <details>
          <summary>Headers</summary>
          <pre class="code">{[...headers].map(([name, value]) => `${name}: ${value}`).join("\n")}</pre>
        </details>
      </div>
    </Card>
  );
}
