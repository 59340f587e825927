import type { VNode } from "preact";
import { useAction, useResource } from "../api/hooks.ts";
import { api } from "../api/session.ts";
import type { Breaker, GuestStats } from "../api/types.ts";
import { Button } from "../ui/controls.tsx";
import { Failure, Notice } from "../ui/states.tsx";
import { describeBreaker } from "./breakers.ts";
import { keyOf } from "./history.ts";

export function TrippedBreaker(props: { breaker: Breaker; canReset: boolean; onReset(): void }): VNode {
  const { module, caller, state } = props.breaker;
  const { title, effect } = describeBreaker(props.breaker);
  const action = useAction();
  const reset = (): Promise<void> => api("POST /breakers/reset", { body: { module, caller } }).then(props.onReset);
  return (
    <Notice
      tone={state === "open" ? "bad" : "warn"}
      title={title}
      actions={
        props.canReset && (
          <Button isIdle={action.isBusy} onClick={() => action.run(reset)}>
            Reset breaker
          </Button>
        )
      }
    >
      <p>{effect}</p>
      <Failure problem={action.problem} />
    </Notice>
  );
}

export function BrokenGuest({ guest }: { guest: GuestStats }): VNode {
  const { data } = useResource("GET /handlers", {});
  const fault = data?.handlers.find((handler) => keyOf(handler) === keyOf(guest))?.fault;
  return (
    <Notice tone="bad" title={`The ${keyOf(guest)} is not loaded`}>
      {fault && <pre>{fault}</pre>}
      <p>
        <code>mik check</code> lists every fault. It loads as soon as its file is put right.
      </p>
    </Notice>
  );
}
