import type { ComponentChildren, VNode } from "preact";
import type { Resource } from "../api/hooks.ts";
import type { Problem } from "../api/types.ts";
import type { Tone } from "./badges.tsx";
import { Button } from "./controls.tsx";

interface Message {
  title: ComponentChildren;
  children?: ComponentChildren;
}

export function Notice({
  tone,
  title,
  actions,
  children,
}: Message & { tone: Tone; actions?: ComponentChildren }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <div>
        <strong>{title}</strong>
        {children}
      </div>
      {actions}
    </div>
  );
}

export function Failure({ problem }: { problem: Problem | undefined }): VNode | null {
  return problem ? <Notice tone="bad" title={problem.detail} /> : null;
}

/** As `Failure`, for a request that changes something. */
export function FailedChange({ problem }: { problem: Problem | undefined }): VNode | null {
  if (problem?.status !== 0) return <Failure problem={problem} />;
  return (
    <Notice tone="bad" title={problem.detail}>
      <p>Only the answer may have been lost, so the change may have been made.</p>
    </Notice>
  );
}

/** Says that there is nothing, and what to do about it. */
export function Empty({ title, children }: Message): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

interface LoadedProps<Data> {
  from: Resource<Data>;
  /** Shown in place of a 404. */
  missing?: VNode;
  children(data: Data): ComponentChildren;
}

/** Shows a resource's data or its problem. While the gateway is down, the last data stays; the shell says why. */
export function Loaded<Data>({ from: { data, problem, reload }, missing, children }: LoadedProps<Data>): VNode {
  if (missing && problem?.status === 404) return missing;
  if (!problem && data === undefined) return <p class="empty loading">Loading…</p>;
  return (
    <>
      {problem && (problem.status !== 0 || data === undefined) && (
        <Notice tone="bad" title={problem.detail} actions={<Button onClick={reload}>Try again</Button>} />
      )}
      {data !== undefined && children(data)}
    </>
  );
}
