import type { VNode } from "preact";
import { useSession } from "../api/session.ts";
import { Shell } from "./shell.tsx";
import { SignIn } from "./sign-in.tsx";

export function App(): VNode {
  const { session, hasExpired } = useSession();
  return session ? <Shell session={session} /> : <SignIn hasExpired={hasExpired} />;
}
