import type { VNode } from "preact";
import { POLL_MS, useAction, useResource } from "../api/hooks.ts";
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

export function LoadError({ guest }: { guest: GuestStats | undefined }): VNode | null {
  if (!guest?.loadError) return null;
  const title = guest.serving
    ? `The ${keyOf(guest)} has a new version that cannot be loaded, so older code still runs`
    : `The ${keyOf(guest)} is not loaded`;
  return (
    <Notice tone="bad" title={title}>
      <pre>{guest.loadError}</pre>
      <p>
        <code>mik check</code> lists every fault. It loads as soon as its file is put right.
      </p>
    </Notice>
  );
}

/** For a place from which one of the platform's guests is about to be run. */
export function LoadErrorOf({ name, kind }: { name: string; kind?: GuestStats["kind"] }): VNode {
  const { guests = [] } = useResource("GET /stats", {}, POLL_MS).data ?? {};
  return (
    <LoadError
      guest={guests.find((each) => each.loadError && each.name === name && each.kind === (kind ?? each.kind))}
    />
  );
}
