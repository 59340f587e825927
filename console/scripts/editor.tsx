import type { ComponentChildren, VNode } from "preact";
import { useRef } from "preact/hooks";
import type { Problem } from "../api/types.ts";
import { useColours } from "../ui/code.tsx";
import { AS_TYPED, Button } from "../ui/controls.tsx";
import { Notice } from "../ui/states.tsx";

interface EditorProps {
  source: string;
  /** A fault in this very source. */
  flaw: Problem | undefined;
  onInput(source: string): void;
  onSave(): void;
  /** Notices, which stay on screen with that of the flaw. */
  children: ComponentChildren;
}

/** The text before the fault is laid out unseen, which puts the mark under its column whatever the characters' widths. */
function Mark({ lines, flaw: { line = 1, column = 1, detail } }: { lines: string[]; flaw: Problem }): VNode {
  const text = lines[line - 1] ?? "";
  const [, word, rest] = /^([\w$]+|.?)(.*)$/su.exec(text.slice(column - 1)) ?? [];
  return (
    <div class="flaw" style={{ "--line-number": Math.min(line, lines.length) }} aria-hidden="true">
      {text.slice(0, column - 1)}
      <mark>{word || " "}</mark>
      {rest}
      <em>{detail}</em>
    </div>
  );
}

/** Gives a new line the indentation of the one above, and more after an opening bracket. */
function indent({ value, selectionStart }: HTMLTextAreaElement): void {
  const above = value.slice(0, selectionStart).split("\n").at(-2) ?? "";
  const spaces = `${/^[ \t]*/.exec(above)}${/[[{(]$/.test(above) ? "  " : ""}`;
  // This is the only way to change a text area that the user can undo.
  if (spaces) document.execCommand("insertText", false, spaces);
}

/** Moves the caret, and the view with it, by a screenful of lines. The text area is as high as its text, so it cannot. */
function turnPage(area: HTMLTextAreaElement, direction: 1 | -1, extendsSelection: boolean): void {
  const { value, selectionStart, selectionEnd, selectionDirection } = area;
  const view = area.closest(".editor") as HTMLElement;
  const lineHeight = Number.parseFloat(getComputedStyle(area).lineHeight);
  const step = direction * Math.max(1, Math.floor(view.clientHeight / lineHeight) - 1);
  const [anchor, caret] =
    selectionDirection === "backward" ? [selectionEnd, selectionStart] : [selectionStart, selectionEnd];
  const above = value.slice(0, caret).split("\n");
  const lines = value.split("\n");
  const line = above.length + step;
  const column = Math.min(above.at(-1)?.length ?? 0, lines[line - 1]?.length ?? 0) + 1;
  const to = line < 1 ? 0 : Math.min(offsetOf(lines, line, column), value.length);
  const from = extendsSelection ? anchor : to;
  area.setSelectionRange(Math.min(from, to), Math.max(from, to), to < from ? "backward" : "forward");
  view.scrollBy(0, step * lineHeight);
}

/** `line` and `column` count from 1. */
function offsetOf(lines: string[], line: number, column: number): number {
  return lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, column - 1);
}

/** A text area over a coloured copy of its text. So undo, input methods and Tab all work as anywhere else. */
export function Editor({ source, flaw, onInput, onSave, children }: EditorProps): VNode {
  const area = useRef<HTMLTextAreaElement>(null);
  const lines = source.split("\n");

  function onKeyDown(event: KeyboardEvent): void {
    const { key, shiftKey, target } = event;
    const isCommand = event.ctrlKey || event.metaKey;
    if (key === "Enter" && isCommand) onSave();
    else if ((key === "PageDown" || key === "PageUp") && !isCommand)
      turnPage(target as HTMLTextAreaElement, key === "PageDown" ? 1 : -1, shiftKey);
    else return;
    event.preventDefault();
  }

  function onEdit(event: InputEvent): void {
    const edited = event.target as HTMLTextAreaElement;
    if (event.inputType === "insertLineBreak") indent(edited);
    onInput(edited.value);
  }

  function goTo({ line = 1, column = 1 }: Problem): void {
    const offset = offsetOf(lines, line, column);
    area.current?.focus({ preventScroll: true });
    area.current?.setSelectionRange(offset, offset);
    area.current?.parentElement?.querySelector("mark")?.scrollIntoView({ block: "center", inline: "center" });
  }

  return (
    <div>
      <div class="editor">
        <pre class="gutter" aria-hidden="true">
          {lines.map((_, at) => at + 1).join("\n")}
        </pre>
        <div class="sheet">
          {flaw && <Mark lines={lines} flaw={flaw} />}
          <pre aria-hidden="true">
            {useColours(source)}
            {"\n"}
          </pre>
          <textarea
            {...AS_TYPED}
            ref={area}
            aria-label="Source"
            aria-invalid={flaw !== undefined}
            wrap="off"
            value={source}
            onInput={onEdit}
            onKeyDown={onKeyDown}
          />
        </div>
      </div>
      <div class="editor-notices">
        {flaw && (
          <Notice
            tone="bad"
            title={`Line ${flaw.line}, column ${flaw.column}`}
            actions={<Button onClick={() => goTo(flaw)}>Go there</Button>}
          >
            <p>{flaw.detail}</p>
          </Notice>
        )}
        {children}
      </div>
    </div>
  );
}
