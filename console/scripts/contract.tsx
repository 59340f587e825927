import type { VNode } from "preact";
import type { Hook } from "../api/types.ts";
import { Code } from "../ui/code.tsx";
import { duration } from "../ui/format.ts";
import { Facts } from "../ui/layout.tsx";

const ON_ERROR: Record<Hook["onError"], string> = {
  default: "The platform's default answers",
  fail: "The call fails",
};

function Type({ text }: { text: string }): VNode {
  return text === "AnyBody" ? <p>Any value. The platform declares no type for it.</p> : <Code text={text} />;
}

/** What a hook is given and must answer, and on what terms. */
export function Contract({ hook }: { hook: Hook }): VNode {
  return (
    <>
      {hook.summary && <p>{hook.summary}</p>}
      <Facts of={{ "Time limit": duration(hook.timeoutMs), "If your script fails": ON_ERROR[hook.onError] }} />
      <div class="fields fit">
        <div>
          <h3>It gets, as req.body</h3>
          <Type text={hook.bodyType} />
        </div>
        <div>
          <h3>It must answer</h3>
          <Type text={hook.responseType} />
        </div>
      </div>
    </>
  );
}
