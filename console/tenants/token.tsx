import type { VNode } from "preact";
import { dismissToken } from "../api/session.ts";
import type { TenantToken } from "../api/types.ts";
import { Button } from "../ui/controls.tsx";
import { CopyButton } from "../ui/copy.tsx";
import { Notice } from "../ui/states.tsx";

export function NewToken({ id, token }: TenantToken): VNode {
  const actions = (
    <div class="row">
      <CopyButton text={token} label={`Copy the token of ${id}`} />
      <Button label={`Dismiss the token of ${id}`} onClick={() => dismissToken(id)}>
        Dismiss
      </Button>
    </div>
  );
  return (
    <Notice tone="good" title={`The new token of ${id}`} actions={actions}>
      <p>Keep it now. The gateway stores only its hash, so it cannot be shown again once you dismiss it.</p>
      <pre class="secret copyable">{token}</pre>
    </Notice>
  );
}
