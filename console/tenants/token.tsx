import type { VNode } from "preact";
import type { TenantToken } from "../api/types.ts";
import { CopyButton } from "../ui/copy.tsx";
import { Notice } from "../ui/states.tsx";

export function NewToken({ id, token }: TenantToken): VNode {
  return (
    <Notice tone="good" title={`The token of ${id}`} actions={<CopyButton text={token} />}>
      <p>Keep it now. The gateway stores only its hash, so it is not shown again.</p>
      <pre class="secret copyable">{token}</pre>
    </Notice>
  );
}
