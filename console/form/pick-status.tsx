/** Applies scans and taps to a page's pick lists, and says what came of them. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { PickList } from "../api/types.ts";
import type { Draft } from "./draft.ts";
import { adjust, isComplete, type Line, type Scan, scan } from "./picking.ts";

/** A scan that counts leaves a refusal on the screen if that is younger than this, since nobody has read it yet. */
const READING_MS = 2000;
const VIBRATE_MS = [150, 80, 150];
const MAX_SHOWN_CODE_CHARS = 40;

interface Status {
  /** The item that changed last. */
  line?: Line;
  wasScanned?: boolean;
  refusal?: { text: string; atMs: number };
}

export interface Picker {
  status: Status;
  /** Gives the code to the first of `lists` in which it counts. True if the page should now submit itself. */
  scan(code: string, lists: PickList[]): boolean;
  adjust(list: PickList, at: number, by: number): void;
}

function explain(result: Scan, code: string): string {
  const shown = code.length > MAX_SHOWN_CODE_CHARS ? `${code.slice(0, MAX_SHOWN_CODE_CHARS)}…` : code;
  if (result.refusal === "unknown") return `Unknown barcode: ${shown}`;
  if (result.refusal === "repeated") return `Already scanned: ${shown}`;
  return `Too many: ${result.line.item.title} is already complete`;
}

export function usePicker(draft: Draft): Picker {
  const [status, setStatus] = useState<Status>({});
  return {
    status,
    scan(code, lists) {
      const atMs = performance.now();
      let refused: Scan = { refusal: "unknown" };
      for (const list of lists) {
        const result = scan(list, draft.lines(list), code);
        if (result.refusal) {
          if (refused.refusal === "unknown") refused = result;
          continue;
        }
        draft.setLine(list, result.at, result.line);
        setStatus(({ refusal }) => {
          const isUnread = refusal && atMs - refusal.atMs < READING_MS;
          return { line: result.line, wasScanned: true, refusal: isUnread ? refusal : undefined };
        });
        return list.autoContinue && draft.allLines().every(isComplete);
      }
      setStatus({ refusal: { text: explain(refused, code), atMs } });
      navigator.vibrate?.(VIBRATE_MS);
      return false;
    },
    adjust(list, at, by) {
      const before = draft.lines(list)[at];
      if (!before) return;
      const line = adjust(before, by);
      draft.setLine(list, at, line);
      setStatus({ line });
    },
  };
}

/** Stays at the top of the screen. Its height is fixed, so that no button moves from under a finger. */
export function PickStatus({ lines, status, canScan }: { lines: Line[]; status: Status; canScan: boolean }): VNode {
  const { line, refusal } = status;
  const picked = lines.reduce((sum, { quantity }) => sum + quantity, 0);
  const target = lines.reduce((sum, { item }) => sum + item.targetQuantity, 0);
  const idle = picked >= target ? "Everything is picked" : canScan ? "Ready to scan" : "Count with + and −";
  return (
    <div class={`pick-status ${picked >= target ? "good" : "info"}`}>
      <div class="pick-total">
        <b>
          {picked} of {target} picked
        </b>
        <progress aria-label="Picked" max={target || 1} value={target ? picked : 1} />
      </div>
      <div class={`pick-news ${refusal && line ? "both" : ""}`}>
        <div role="alert">{refusal && <p key={refusal.atMs}>{refusal.text}</p>}</div>
        <div role="status">
          {line ? (
            <p>{`${line.quantity}/${line.item.targetQuantity} · ${line.item.title}`}</p>
          ) : (
            !refusal && <p>{idle}</p>
          )}
        </div>
      </div>
    </div>
  );
}
