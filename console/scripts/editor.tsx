import type { VNode } from "preact";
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

/** A text area over a coloured copy of its text. So undo, input methods and Tab all work as anywhere else. */
export function Editor({ source, flaw, onInput, onSave }: EditorProps): VNode {
  const area = useRef<HTMLTextAreaElement>(null);
  const lines = source.split("\n");

  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    onSave();
  }

  function onEdit(event: InputEvent): void {
    const edited = event.target as HTMLTextAreaElement;
    if (event.inputType === "insertLineBreak") indent(edited);
    onInput(edited.value);
  }

  function goTo({ line = 1, column = 1 }: Problem): void {
    const offset = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, column - 1);
    area.current?.focus({ preventScroll: true });
    area.current?.setSelectionRange(offset, offset);
    area.current?.parentElement?.querySelector("mark")?.scrollIntoView({ block: "center", inline: "center" });
  }

  return (
    <>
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
      {flaw && (
        <Notice
          tone="bad"
          title={`Line ${flaw.line}, column ${flaw.column}`}
          actions={<Button onClick={() => goTo(flaw)}>Go there</Button>}
        >
          <p>{flaw.detail}</p>
        </Notice>
      )}
    </>
  );
}
