import type { VNode } from "preact";
import { useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import { Ended, PageForm } from "../form/form.tsx";
import { endingOf } from "../form/submission.ts";
import { type RunScope, runsPlace } from "../runs/status.tsx";
import { Page } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Loaded } from "../ui/states.tsx";
import { CopyLink, tasksPlace } from "./place.tsx";

/** One open page, to fill in and submit with the console's own token. */
export function TaskPage({ tenant, id, name }: RunScope & { id: string; name: string }): VNode {
  const input = { tenant: tenant ?? "", id, name };
  const path = tenant ? "/tenants/{tenant}/runs/{id}/pages/{name}" : "/runs/{id}/pages/{name}";
  const resource = useResource(`GET ${path}`, input);
  const { data, problem } = resource;
  const ending = problem && endingOf(problem);
  const send = (body: object): Promise<unknown> => api(`POST ${path}`, { ...input, body });
  const actions = (
    <>
      <a class="button" href={href([...runsPlace(data?.tenant ?? tenant), id])}>
        Its run
      </a>
      {data && <CopyLink url={data.url} title={data.title} />}
    </>
  );
  return (
    <Page title={data?.title || "Task"} trail={[["Tasks", href(tasksPlace(tenant))]]} actions={actions}>
      {ending ? (
        <Ended ending={ending} />
      ) : (
        <Loaded from={resource}>
          {(page) => <PageForm page={page} id={`${id} ${page.openedAt} ${name}`} send={send} />}
        </Loaded>
      )}
    </Page>
  );
}
