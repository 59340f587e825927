import type { VNode } from "preact";
import { POLL_MS, useResource } from "../api/hooks.ts";
import type { TenantLine } from "../api/types.ts";
import { Filter, matches, withoutIds } from "../ui/controls.tsx";
import { recentTime } from "../ui/format.ts";
import { useKeptForBack } from "../ui/history.ts";
import { Card } from "../ui/layout.tsx";
import { LogLine } from "../ui/log-line.tsx";
import { href } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";

function sourceOf({ script, module, requestId }: TenantLine): VNode {
  const name = script ?? module;
  if (!requestId) return <span>{name}</span>;
  return (
    <a href={href(["requests", requestId])} title="See the request">
      {name}
    </a>
  );
}

/** Newest first: all of a tenant's lines, or those of one `script`. */
export function TenantLogs({ tenant, script }: { tenant: string; script?: string }): VNode {
  const recent = useResource("GET /tenants/{tenant}/logs", { tenant }, POLL_MS);
  const [filter, setFilter] = useKeptForBack("log", "");

  function list({ logs }: { logs: TenantLine[] }): VNode {
    const own = logs.filter((line) => script === undefined || line.script === script);
    const shown = own.filter((line) =>
      matches(
        withoutIds(filter, line.requestId),
        line.level,
        line.script,
        line.module,
        line.message,
        line.code,
        line.stack,
        // So that a value is found as it is shown, and as it was logged.
        JSON.stringify(line.fields),
        JSON.stringify(line.fields)?.replace(/\\(["\\])/g, "$1"),
      ),
    );
    if (shown.length === 0) {
      return (
        <Empty title={own.length > 0 ? "No line matches" : "Nothing has been logged lately"}>
          Errors appear here as they happen, with what <code>console</code> and <code>host.log</code> write.
        </Empty>
      );
    }
    return (
      <ol class="log">
        {shown.toReversed().map((line) => (
          <LogLine key={line.seq} line={line} when={recentTime(line.time)} source={sourceOf(line)} />
        ))}
      </ol>
    );
  }

  return (
    <Card title="Logs" actions={<Filter label="Filter by level or text" value={filter} onInput={setFilter} />}>
      <Loaded from={recent}>{list}</Loaded>
    </Card>
  );
}
