import type { VNode } from "preact";
import type { RunView } from "../api/types.ts";
import { Notice } from "../ui/states.tsx";

/** How far the undoing of a failed run has come. */
export function UndoNotice({ run: { undo, steps } }: { run: RunView }): VNode | null {
  if (undo === null) return null;
  if (undo === "completed") return <Notice tone="plain" title="Its steps have been undone, so it cannot be retried" />;
  const troubled = steps.filter(({ kind, status, error }) => kind === "undo" && status !== "completed" && error);
  const causes = troubled.map(({ name, error }) => (
    <p key={name}>
      <b>{name.replace(/^undo:/, "")}</b>: {error?.message}
    </p>
  ));
  if (undo === "running") {
    return (
      <Notice tone="warn" title="Its finished steps are being undone">
        {causes}
      </Notice>
    );
  }
  return (
    <Notice tone="bad" title="Some of its steps could not be undone">
      {causes}
      <p>What they did is still in effect. Put the cause right, and choose Retry undo.</p>
    </Notice>
  );
}
