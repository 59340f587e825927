import type { VNode } from "preact";
import { POLL_MS, useAction, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { Catalog, Hook, ScriptView } from "../api/types.ts";
import { Contract } from "../scripts/contract.tsx";
import { Badge } from "../ui/badges.tsx";
import { useColours } from "../ui/code.tsx";
import { Button, Filter, matches } from "../ui/controls.tsx";
import { CopyButton } from "../ui/copy.tsx";
import { useKeptForBack } from "../ui/history.ts";
import { Card, Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Failure, Loaded } from "../ui/states.tsx";
import { NO_TENANT } from "./nav.tsx";

const TYPES_FILE = "mik-env.d.ts";
/** Long enough for any browser to have begun the download. */
const KEEP_FILE_MS = 60_000;

type Module = Catalog["modules"][number];

interface PartProps {
  tenant: string;
  catalog: Catalog;
  scripts: ScriptView[];
}

async function downloadTypes(tenant: string): Promise<void> {
  const text = await api("GET /tenants/{tenant}/types", { tenant });
  const url = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href: url, download: TYPES_FILE }).click();
  setTimeout(() => URL.revokeObjectURL(url), KEEP_FILE_MS);
}

function Hooks({ tenant, catalog: { hooks }, scripts }: PartProps): VNode {
  function entry(hook: Hook): VNode {
    const own = scripts.find(({ name }) => name === hook.name);
    const verb = own ? "Edit" : "Replace";
    return (
      <section key={hook.name} class="entry stack" aria-label={hook.name}>
        <header class="row">
          <h3>{hook.name}</h3>
          <Badge tone={own ? "good" : "plain"}>{own ? `replaced by version ${own.version}` : "default"}</Badge>
          <a class="button" href={href(["tenants", tenant, "scripts", hook.name])} aria-label={`${verb} ${hook.name}`}>
            {verb}
          </a>
        </header>
        <Contract hook={hook} />
      </section>
    );
  }
  return (
    <Card title="Hooks">
      {hooks.map(entry)}
      {hooks.length === 0 && (
        <Empty title="There are no hooks">
          A hook is a script of the platform's that you may replace. The operator declares them.
        </Empty>
      )}
    </Card>
  );
}

function Route({ module, route }: { module: string; route: Module["routes"][number] }): VNode {
  const { method, path, summary, call } = route;
  return (
    <div class="route">
      <div>
        <span class={`method ${method}`}>{method}</span> <code>{path}</code> <span class="muted">{summary}</span>
      </div>
      <CopyButton text={call} label={`Copy the call of ${method} ${path} in ${module}`} />
      <pre class="code copyable">{useColours(call)}</pre>
    </div>
  );
}

function Modules({ modules }: Catalog): VNode {
  const [filter, setFilter] = useKeptForBack("modules", "");
  const shown = modules.flatMap((module) => {
    const routes = module.routes.filter(({ method, path, summary }) =>
      matches(filter, module.name, method, path, summary),
    );
    return routes.length > 0 || matches(filter, module.name) ? { ...module, routes } : [];
  });
  const entry = ({ name, isOwn, routes }: Module): VNode => (
    <section key={name} class="entry stack" aria-label={name}>
      <header class="row">
        <h3>{name}</h3>
        <Badge tone="plain">{isOwn ? "your own" : "the platform's"}</Badge>
      </header>
      {routes.map((route) => (
        <Route key={`${route.method} ${route.path}`} module={name} route={route} />
      ))}
      {routes.length === 0 && (
        <p class="muted">
          It does not describe its routes. Ask the operator for a path, and call it with{" "}
          <code>
            host.call({JSON.stringify(name)}, {"{ path }"})
          </code>
          .
        </p>
      )}
    </section>
  );
  return (
    <Card
      title="Modules"
      actions={modules.length > 0 && <Filter label="Filter by name or path" value={filter} onInput={setFilter} />}
    >
      {shown.map(entry)}
      {modules.length === 0 && (
        <Empty title="There is no module to call">
          The operator opens the platform's modules to tenants one by one.
        </Empty>
      )}
      {modules.length > 0 && shown.length === 0 && <Empty title="No route matches">Try part of a name or path.</Empty>}
    </Card>
  );
}

function Events({ tenant, catalog: { events }, scripts }: PartProps): VNode {
  if (events.length === 0) {
    return (
      <Card title="Events">
        <Empty title="There is no event to subscribe to">The operator opens events to tenants one by one.</Empty>
      </Card>
    );
  }
  function item(event: string): VNode {
    const subscribers = scripts.filter(({ settings }) => settings.events.includes(event));
    return (
      <li key={event}>
        <code>{event}</code>
        <div class="row">
          <span class="muted">{subscribers.length > 0 ? "Starts" : "No subscriber"}</span>
          {subscribers.map(({ name }) => (
            <a key={name} href={href(["tenants", tenant, "scripts", name])}>
              {name}
            </a>
          ))}
        </div>
      </li>
    );
  }
  return (
    <Card title="Events">
      <ul class="items">{events.map(item)}</ul>
      <footer class="muted">Subscribe in a script's settings. Each event then starts a run of that script.</footer>
    </Card>
  );
}

export function CatalogPage({ tenant }: { tenant: string }): VNode {
  const catalog = useResource("GET /tenants/{tenant}/catalog", { tenant });
  const deployed = useResource("GET /tenants/{tenant}/scripts", { tenant }, POLL_MS);
  const download = useAction();
  const both = {
    data: catalog.data && deployed.data && { tenant, catalog: catalog.data, scripts: deployed.data.scripts },
    problem: catalog.problem ?? deployed.problem,
    reload: () => [catalog.reload(), deployed.reload()],
  };
  const actions = (
    <Button isIdle={download.isBusy} onClick={() => download.run(() => downloadTypes(tenant))}>
      Download types
    </Button>
  );
  return (
    <Page
      title="Catalog"
      about={`What the scripts of ${tenant} may replace, call and subscribe to.`}
      actions={both.data && actions}
    >
      <Failure problem={download.problem} />
      <Loaded from={both} missing={NO_TENANT}>
        {(props) => (
          <>
            <Hooks {...props} />
            <Modules {...props.catalog} />
            <Events {...props} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
