import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import { useAction } from "../api/hooks.ts";
import { rememberedToken, signIn, signOut } from "../api/session.ts";
import type { Problem } from "../api/types.ts";
import { Button, Checkbox, Form } from "../ui/controls.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { parseToken, TokenField } from "../ui/token-field.tsx";

function TokenForm({ hasExpired }: { hasExpired?: boolean }): VNode {
  const [token, setToken] = useState("");
  const [remember, setRemember] = useState(false);
  const action = useAction();
  const submit = async (): Promise<void> => signIn(parseToken(token), remember);

  return (
    <Form onSubmit={() => action.run(submit)}>
      {hasExpired && (
        <Notice tone="warn" title="The gateway no longer takes your token">
          <p>It was replaced, or the gateway restarted with another. Sign in with the current one.</p>
        </Notice>
      )}
      <TokenField value={token} onInput={setToken} />
      <Checkbox checked={remember} onChange={setRemember}>
        Stay signed in when this tab reloads
      </Checkbox>
      <Failure problem={action.problem} />
      <Button look="primary" isIdle={action.isBusy}>
        Sign in
      </Button>
      <p class="muted">
        Use the gateway's <code>MIK_ADMIN_TOKEN</code>, the token that <code>mik dev</code> printed, or a tenant's.
      </p>
    </Form>
  );
}

function Off(): VNode {
  return (
    <>
      <Notice tone="warn" title="The management API is off">
        <p>The console needs it. Give the gateway an admin token, restart it, and sign in with that token:</p>
      </Notice>
      <pre class="code">echo "MIK_ADMIN_TOKEN=$(openssl rand -hex 32)" {">>"} .env</pre>
    </>
  );
}

/** First tries the remembered token, or none. The refusal tells whether the management API is on. */
export function SignIn({ hasExpired }: { hasExpired?: boolean }): VNode {
  const [refusal, setRefusal] = useState<Problem>();
  function tryRememberedToken(): void {
    const token = rememberedToken();
    signIn(token, true).catch((thrown) => {
      const problem = problemOf(thrown);
      if (token && problem.status === 401) signOut(true);
      setRefusal(problem);
    });
  }
  useEffect(() => {
    document.title = "Sign in · mik";
    tryRememberedToken();
  }, []);

  if (!refusal) return <p class="empty loading">Loading…</p>;
  return (
    <main class="sign-in card stack">
      <h1 class="brand">
        <img src="console/icon.svg" alt="" /> mik console
      </h1>
      {refusal.status === 401 || refusal.status === 429 ? (
        <TokenForm hasExpired={hasExpired} />
      ) : (
        <>
          {refusal.code === "NOT_FOUND" ? <Off /> : <Failure problem={refusal} />}
          <Button onClick={tryRememberedToken}>Check again</Button>
        </>
      )}
    </main>
  );
}
