import { render, type VNode } from "preact";
import { useSession } from "./api/session.ts";
import { Shell } from "./shell/shell.tsx";
import { SignIn } from "./shell/sign-in.tsx";

function App(): VNode {
  const { session, hasExpired } = useSession();
  return session ? <Shell session={session} /> : <SignIn hasExpired={hasExpired} />;
}

render(<App />, document.body.appendChild(document.createElement("div")));
