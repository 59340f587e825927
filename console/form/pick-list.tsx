import type { VNode } from "preact";
import { useId, useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { PickList } from "../api/types.ts";
import { AS_TYPED, Button } from "../ui/controls.tsx";
import { plural } from "../ui/format.ts";
import type { FieldFaults } from "./faults.ts";
import { Picture } from "./image.tsx";
import { FaultList } from "./inputs.tsx";
import { isComplete, type Line } from "./picking.ts";

interface RowProps {
  list: PickList;
  line: Line;
  faults: string[] | undefined;
  /** Whether the latest scan counted for it. */
  isLatest: boolean;
  onAdjust(by: number): void;
}

function Row({ list, line, faults, isLatest, onAdjust }: RowProps): VNode {
  const { item, quantity } = line;
  const { manual } = list.supportedInputs;
  const row = useRef<HTMLLIElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    if (isLatest) row.current?.scrollIntoView({ block: "nearest" });
  }, [isLatest, line]);
  const isDone = isComplete(line);
  return (
    <li
      ref={row}
      class={`${isDone ? "complete" : ""} ${isLatest ? "latest" : ""}`}
      tabIndex={faults && -1}
      data-faulty={faults && ""}
      aria-describedby={faults && id}
    >
      <div class="pick-item">
        {item.image && <Picture image={item.image} />}
        <div>
          <b>{item.title}</b>
          {item.description && <p class="muted">{item.description}</p>}
        </div>
      </div>
      <div class={manual ? "pick-count manual" : "pick-count"}>
        <p>
          <b>
            {quantity} of {item.targetQuantity}
          </b>{" "}
          {isDone && <span>✓ Done</span>}
        </p>
        {manual ? (
          <>
            <Button label={`Remove one ${item.title}`} isIdle={quantity === 0} onClick={() => onAdjust(-1)}>
              −
            </Button>
            <Button label={`Add one ${item.title}`} isIdle={isDone} onClick={() => onAdjust(1)}>
              +
            </Button>
          </>
        ) : (
          quantity > 0 && (
            <Button label={`Undo scan of ${item.title}`} onClick={() => onAdjust(-1)}>
              Undo scan
            </Button>
          )
        )}
      </div>
      <FaultList id={id} messages={faults} />
    </li>
  );
}

/** Draws a row again only when it has changed, which keeps a list of 500 quick. */
function CachedRow(props: RowProps): VNode {
  return useMemo(() => <Row {...props} />, [props.line, props.faults, props.isLatest]);
}

/** For a label that will not scan, and for a scanner that inserts text and sends no keys. */
function CodeField({ onCode }: { onCode(code: string): void }): VNode {
  const input = useRef<HTMLInputElement>(null);
  function enter(): void {
    if (!input.current) return;
    const code = input.current.value.trim();
    input.current.value = "";
    if (code) onCode(code);
  }
  return (
    <div class="pick-code">
      <input
        {...AS_TYPED}
        ref={input}
        type="text"
        aria-label="Barcode"
        placeholder="Scan, or type a barcode"
        enterkeyhint="enter"
        onKeyDown={({ key, isComposing }) => key === "Enter" && !isComposing && enter()}
      />
      <Button onClick={enter}>Enter code</Button>
    </div>
  );
}

interface ListProps {
  list: PickList;
  lines: readonly Line[];
  faults: FieldFaults | undefined;
  /** The line that the latest scan made. */
  latest: Line | undefined;
  onAdjust(at: number, by: number): void;
  onCode(code: string): void;
}

export function PickListField({ list, lines, faults, latest, onAdjust, onCode }: ListProps): VNode {
  const id = useId();
  const isFaulty = faults !== undefined && faults.own.length > 0;
  return (
    <section class="pick-list" aria-label={list.label}>
      <header tabIndex={-1} data-faulty={isFaulty ? "" : undefined} aria-describedby={id}>
        <h2>{list.label}</h2>
        <span class="muted">
          {lines.filter(isComplete).length} of {plural(lines.length, "item")} complete
        </span>
        {list.description && <p class="muted">{list.description}</p>}
        <FaultList id={id} messages={faults?.own} />
      </header>
      {list.supportedInputs.scanner && <CodeField onCode={onCode} />}
      <ul>
        {lines.map((line, at) => (
          <CachedRow
            list={list}
            line={line}
            faults={faults?.items.get(at)}
            isLatest={line === latest}
            onAdjust={(by) => onAdjust(at, by)}
          />
        ))}
      </ul>
    </section>
  );
}
