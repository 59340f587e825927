/** Listens for a hardware scanner, which types a code and Enter into whatever has the focus. */
import { findCode, type Keystroke } from "./keystrokes.ts";

const MAX_KEYS = 512;
/** A space that follows a key this closely belongs to a code, and does not open a select's or a date's picker. */
const SPACE_GAP_MS = 100;
/** The longest wait for the second Enter of a scanner that ends its codes with CR and LF. */
const MAX_ECHO_MS = 100;
/** These move the caret or the focus, so no code goes on across them. */
const BREAKS = /^(Tab|Escape|Delete|Home|End|Arrow\w+)$/;

type Field = HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement;

interface Key extends Keystroke {
  /** Puts its field back as it was before this key. */
  undo?: () => void;
}

export interface ScanListener {
  isKnown(code: string): boolean;
  onCode(code: string): void;
}

function fieldOf(target: EventTarget | null): Field | undefined {
  if (target instanceof HTMLInputElement) return target.type === "checkbox" ? undefined : target;
  return target instanceof HTMLTextAreaElement || target instanceof HTMLSelectElement ? target : undefined;
}

function snapshot(field: Field): () => void {
  const { value } = field;
  const text = field instanceof HTMLSelectElement ? undefined : field;
  const [start, end] = [text?.selectionStart ?? null, text?.selectionEnd ?? null];
  return () => {
    field.value = value;
    if (start !== null) text?.setSelectionRange(start, end);
    field.dispatchEvent(new Event("input", { bubbles: true }));
  };
}

/** Shift and AltGr, which Windows reports as Ctrl with Alt, give characters. Ctrl and ⌘ give shortcuts. */
function isCharacter({ key, ctrlKey, altKey, metaKey }: KeyboardEvent): boolean {
  return [...key].length === 1 && !metaKey && (altKey || !ctrlKey);
}

/**
 * Reports each code as its Enter comes, until `signal` aborts. Keys reach a field as usual, and are taken out again
 * once they turn out to be a code. Fields outside `form` are left alone.
 */
export function listenForScans(form: HTMLFormElement, listener: ScanListener, signal: AbortSignal): void {
  let keys: Key[] = [];
  let echo: { untilMs: number; target: unknown } | undefined;
  let hasTakenSpace = false;

  function onEnter(event: KeyboardEvent, field: Field | undefined): void {
    const { timeStamp: atMs, target } = event;
    const code = findCode(keys, { atMs, target, isInField: field !== undefined }, listener.isKnown);
    const taken = code ? keys.slice(code.start) : [];
    const isEcho = keys.length === 0 && echo?.target === target && atMs <= echo.untilMs;
    keys = [];
    // A code that was too slow to be noticed must not submit the page either.
    if (code || isEcho || field instanceof HTMLInputElement || field instanceof HTMLSelectElement)
      event.preventDefault();
    if (!code) return;
    event.stopPropagation();
    echo = { target, untilMs: atMs + Math.min(2 * code.paceMs + 5, MAX_ECHO_MS) };
    const firstInEachField = taken.filter((key, at) => key.target !== taken[at - 1]?.target);
    for (const { undo } of firstInEachField.reverse()) undo?.();
    listener.onCode(code.text);
  }

  function onCharacter(event: KeyboardEvent, field: Field | undefined): void {
    const { key: char, timeStamp: atMs, target } = event;
    const last = keys.at(-1);
    if (char === " " && !field?.matches("textarea, [type=text]")) {
      const isInCode = last && (atMs - last.atMs <= SPACE_GAP_MS || !field) && last.target === target;
      if (!isInCode) return;
      hasTakenSpace = true;
    }
    // Firefox would start a search at "/", and a space would press a button or scroll.
    if (hasTakenSpace || !(field || event.altKey)) event.preventDefault();
    keys.push({ char, atMs, target, undo: field && snapshot(field) });
    if (keys.length > MAX_KEYS) keys.shift();
  }

  function onKeyDown(event: KeyboardEvent): void {
    const field = fieldOf(event.target);
    hasTakenSpace = false;
    // A browser that fills in a field sends an event with no key.
    if (!event.key || event.isComposing || (field && !form.contains(field))) keys = [];
    else if (event.key === "Enter") onEnter(event, field);
    else if (event.key === "Backspace" && !field) keys.pop();
    else if (event.key === "Backspace" || BREAKS.test(event.key)) keys = [];
    else if (!isCharacter(event)) return;
    else if (event.repeat) keys = [];
    else onCharacter(event, field);
  }

  addEventListener("keydown", onKeyDown, { capture: true, signal });
  // Firefox presses a button as the space comes up, whatever became of its going down.
  addEventListener("keyup", (event) => event.key === " " && hasTakenSpace && event.preventDefault(), { signal });
}
