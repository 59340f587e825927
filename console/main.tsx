import { render, type VNode } from "preact";
import { useEffect } from "preact/hooks";
import { useSession } from "./api/session.ts";
import { drafts } from "./scripts/drafts.ts";
import { Shell } from "./shell/shell.tsx";
import { SignIn } from "./shell/sign-in.tsx";

function App(): VNode {
  const { session, hasExpired, newTokens } = useSession();
  useEffect(() => {
    window.onbeforeunload = (event) => {
      if (drafts.size > 0 || newTokens.length > 0) event.preventDefault();
    };
  }, [newTokens]);
  return session ? <Shell session={session} newTokens={newTokens} /> : <SignIn hasExpired={hasExpired} />;
}

render(<App />, document.body.appendChild(document.createElement("div")));
