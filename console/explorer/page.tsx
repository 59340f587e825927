import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import type { Session } from "../api/session.ts";
import { LoadErrorOf } from "../overview/alerts.tsx";
import { Filter, matches, Select, Switch } from "../ui/controls.tsx";
import { useKept, useKeptForBack } from "../ui/history.ts";
import { Page } from "../ui/layout.tsx";
import { go, href } from "../ui/route.ts";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { isOf, keyOf, type Listed, useOperations } from "./apis.ts";
import { OperationForm } from "./form.tsx";
import { SocketForm } from "./socket-form.tsx";

const WAYS: [isSocket: boolean, text: string][] = [
  [true, "WebSocket"],
  [false, "HTTP request"],
];

/** The form for one operation. Where it may be a socket, there is a choice of two. */
function Chosen(props: { operation: Listed; session: Session; isManagement: boolean }): VNode {
  const { operation, session, isManagement } = props;
  const [isSocket, setSocket] = useKept(`as socket ${keyOf(operation)}`, operation.socket !== undefined);
  const hasChoice = operation.socket || (operation.isProxied && operation.method === "GET");
  const shared = { operation, token: session.token };
  return (
    <div class="stack">
      {hasChoice && (
        <div class="row">
          <Switch label="Open as" options={WAYS} value={isSocket} onChange={setSocket} />
        </div>
      )}
      {isSocket ? (
        <SocketForm {...shared} />
      ) : (
        <OperationForm {...shared} tenant={session.tenant} isManagement={isManagement} />
      )}
    </div>
  );
}

function labelOf({ method, socket }: Listed): string {
  return socket ? "SOCKET" : method;
}

function Operations({ api, all, chosen }: { api: string; all: Listed[]; chosen: Listed }): VNode {
  const [filter, setFilter] = useKeptForBack("operations", "");
  const list = useRef<HTMLElement>(null);
  useEffect(() => {
    const current = list.current?.querySelector<HTMLElement>('[aria-current="true"]');
    if (!current || !list.current) return;
    const { scrollTop, clientHeight } = list.current;
    const isInView =
      current.offsetTop > scrollTop && current.offsetTop + current.offsetHeight < scrollTop + clientHeight;
    if (!isInView) list.current.scrollTo(0, current.offsetTop - clientHeight / 2);
  }, [keyOf(chosen)]);
  const shown = all.filter((each) => matches(filter, labelOf(each), each.path, each.summary));
  const link = (operation: Listed): VNode => (
    <a
      href={href(["explorer"], { api, method: operation.method, path: operation.path, host: operation.host })}
      aria-current={operation === chosen}
      title={operation.summary}
    >
      <span class={`method ${labelOf(operation)}`}>{labelOf(operation)}</span>{" "}
      <code>{(operation.host ?? "") + operation.path}</code>
    </a>
  );
  return (
    <nav ref={list} class="card operations" aria-label="Operations">
      <Filter label="Filter operations" value={filter} onInput={setFilter} />
      {[...new Set(shown.map(({ group }) => group))].map((group) => (
        <div key={group}>
          <h2>{group}</h2>
          {shown.filter((operation) => operation.group === group).map(link)}
        </div>
      ))}
      {shown.length === 0 && <p class="empty">No operation matches.</p>}
    </nav>
  );
}

export function ExplorerPage({ session, query }: { session: Session; query: URLSearchParams }): VNode {
  const tenants = useResource(session.tenant ? undefined : "GET /tenants", {});
  const own = session.tenant ? `tenant/${session.tenant}` : "platform";
  const asked = query.get("api") ?? "";
  const api = asked === "management" || (!session.tenant && /^tenant\/[\w-]+$/.test(asked)) ? asked : own;
  const operations = useOperations(api, !session.tenant);
  const apis = new Set([own, "management", ...(tenants.data?.tenants ?? []).map(({ id }) => `tenant/${id}`), api]);
  const titles: Record<string, string> = { platform: "Modules and scripts", management: "Management API" };
  const options = [...apis].map((each): [string, string] => [each, titles[each] ?? each.replace("tenant/", "Tenant ")]);

  function explorer(all: Listed[]): VNode {
    const url = query.get("path");
    const isAsked = ({ method, path, host }: Listed): boolean =>
      path === url && method === (query.get("method") ?? method) && host === (query.get("host") ?? undefined);
    const found = url ? (all.find(isAsked) ?? all.find((each) => isOf({ url }, each))) : undefined;
    const chosen = found ?? all[0];
    if (!chosen) {
      const how =
        api === "platform" ? "Put a script in scripts/ or a component in modules/" : "Deploy a script that has a URL";
      return <Empty title="There is nothing to call yet">{how}, and it is listed here.</Empty>;
    }
    return (
      <>
        {url && !found && <Notice tone="warn" title="What this link asks for cannot be called from here" />}
        {api === "platform" && <LoadErrorOf name={chosen.group} />}
        <div class="explorer">
          <Operations api={api} all={all} chosen={chosen} />
          <Chosen key={keyOf(chosen)} operation={chosen} session={session} isManagement={api === "management"} />
        </div>
      </>
    );
  }

  const about = api.startsWith("tenant/") ? (
    <>
      Sends real requests to the tenant's URLs. Its hooks, and the modules that <code>host.call</code> reaches, are in
      the <a href={href(["tenants", api.slice("tenant/".length), "catalog"])}>catalog</a>.
    </>
  ) : (
    "Sends real requests to this gateway, from its OpenAPI documents."
  );

  return (
    <Page
      title="Explorer"
      about={about}
      actions={
        <Select label="API" options={options} value={api} onChange={(each) => go(["explorer"], { api: each })} />
      }
    >
      <Loaded from={operations}>{explorer}</Loaded>
    </Page>
  );
}
