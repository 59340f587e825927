/** The app behind a page's link. It needs nothing of the management API. */
import { render, type VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import type { Page, Problem } from "../api/types.ts";
import { Ended, PageForm } from "../form/form.tsx";
import { forgetInput } from "../form/saved.ts";
import { Button, Form } from "../ui/controls.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { parseToken, TokenField } from "../ui/token-field.tsx";
import { PAGE_ID, readPage, rememberedToken, submitPage } from "./link.ts";

/** It has both when a submission was refused for want of a token. The form then stays, with its input. */
interface State {
  page?: Page;
  problem?: Problem;
  /** Whether the token that a submission lacked has just been given. */
  hasNewToken?: boolean;
}

function needsToken(problem: Problem | undefined): boolean {
  return problem?.status === 401 || problem?.status === 403;
}

function TokenPrompt({ reason, onToken }: { reason: string; onToken(typed: string): void }): VNode {
  const [typed, setTyped] = useState("");
  return (
    <Form class="card padded stack" onSubmit={() => onToken(typed)}>
      <Notice tone="warn" title="This page needs a token">
        <p>{reason}</p>
      </Notice>
      <TokenField value={typed} onInput={setTyped} />
      <Button look="primary">Use token</Button>
      <p class="muted">It is kept until this tab closes. Or sign in to the site, and reload this page.</p>
    </Form>
  );
}

function Unavailable({ problem }: { problem: Problem }): VNode {
  if (problem.status === 404) return <Ended ending="closed" />;
  return (
    <>
      <Failure problem={problem} />
      <Button onClick={() => location.reload()}>Try again</Button>
    </>
  );
}

function App({ first }: { first: State }): VNode {
  const [{ page, problem, hasNewToken }, setState] = useState(first);
  const title = page?.title ?? "Task";
  useLayoutEffect(() => {
    document.title = title;
  }, [title]);

  async function tryToken(typed: string): Promise<void> {
    try {
      setState({ page: await readPage(parseToken(typed)), hasNewToken: page !== undefined });
    } catch (thrown) {
      const { status, detail, code } = problemOf(thrown);
      // Unless the page is gone, another token or another try may do.
      setState(status === 404 && code ? { problem: { status, detail } } : { page, problem: { status: 401, detail } });
    }
  }

  async function send(body: object): Promise<void> {
    try {
      await submitPage(body);
      setState({ page });
    } catch (thrown) {
      setState({ page, problem: needsToken(problemOf(thrown)) ? problemOf(thrown) : undefined });
      throw thrown;
    }
  }

  return (
    <main class="stack">
      <h1 tabIndex={-1}>{title}</h1>
      {page && <PageForm page={page} id={PAGE_ID} send={send} />}
      {hasNewToken && <Notice tone="good" title="The token is accepted. Submit the page again." />}
      {problem &&
        (needsToken(problem) ? (
          <TokenPrompt reason={problem.detail} onToken={tryToken} />
        ) : (
          <Unavailable problem={problem} />
        ))}
    </main>
  );
}

/** The browser sent no bearer token for the document, so one that this tab remembers is tried now. */
async function firstState(): Promise<State> {
  const served: State = JSON.parse(document.getElementById("state")?.textContent ?? "");
  if (served.problem?.status === 404) forgetInput(PAGE_ID);
  const token = needsToken(served.problem) && rememberedToken();
  if (!token) return served;
  return readPage(token).then(
    (page) => ({ page }),
    (thrown) => ({ problem: problemOf(thrown) }),
  );
}

const first = await firstState();
render(<App first={first} />, document.body.appendChild(document.createElement("div")));
