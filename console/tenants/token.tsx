import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TenantToken } from "../api/types.ts";
import { Button } from "../ui/controls.tsx";
import { Notice } from "../ui/states.tsx";

/** Shows a new token. Outside a secure context there is no clipboard, so one click selects the token instead. */
export function NewToken({ id, token }: TenantToken): VNode {
  const [text, setText] = useState("Copy");
  const copy = (): Promise<void> =>
    navigator.clipboard.writeText(token).then(
      () => setText("Copied"),
      () => setText("Select it to copy"),
    );
  return (
    <Notice
      tone="good"
      title={`The token of ${id}`}
      actions={isSecureContext && <Button onClick={copy}>{text}</Button>}
    >
      <p>Keep it now. The gateway stores only its hash, so it is not shown again.</p>
      <pre class="secret">{token}</pre>
    </Notice>
  );
}
