import type { ComponentChildren, VNode } from "preact";
import { useId } from "preact/hooks";
import { useFocusRescue } from "./focus.ts";

interface ButtonProps {
  /** Without a handler, the button submits its form. */
  onClick?(): void;
  look?: "primary" | "danger" | "quiet";
  /** Ignores clicks but keeps the focus, which a disabled button would lose. */
  isIdle?: boolean;
  /** The accessible name, for a button whose text is clear only beside its row. */
  label?: string;
  children: ComponentChildren;
}

export function Button({ onClick, look, isIdle, label, children }: ButtonProps): VNode {
  return (
    <button
      ref={useFocusRescue<HTMLButtonElement>()}
      type={onClick ? "button" : "submit"}
      class={`button ${look ?? ""}`}
      aria-disabled={isIdle}
      aria-label={label}
      onClick={(event) => (isIdle ? event.preventDefault() : onClick?.())}
    >
      {children}
    </button>
  );
}

interface ChoiceProps<Value> {
  label: string;
  options: [value: Value, text: string][];
  value: Value;
  onChange(value: Value): void;
}

/** A few options, side by side. */
export function Switch<Value>({ label, options, value, onChange }: ChoiceProps<Value>): VNode {
  return (
    <fieldset class="switch" aria-label={label}>
      {options.map(([each, text]) => (
        <button key={text} type="button" aria-pressed={each === value} onClick={() => onChange(each)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Select({ label, options, value, onChange }: ChoiceProps<string>): VNode {
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
      {options.map(([each, text]) => (
        <option key={each} value={each}>
          {text}
        </option>
      ))}
    </select>
  );
}

interface TextProps {
  label: string;
  value: string;
  onInput(value: string): void;
}

/** Turns off autocorrection, since everything typed into the console is code or a name. */
export const AS_TYPED = { spellcheck: false, autocomplete: "off", autocapitalize: "off" } as const;

export function Filter({ label, value, onInput }: TextProps): VNode {
  return (
    <input
      {...AS_TYPED}
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      onInput={(event) => onInput(event.currentTarget.value)}
    />
  );
}

export function matches(filter: string, ...texts: (string | number | null | undefined)[]): boolean {
  const all = texts.join(" ").toLowerCase();
  return filter.split(" ").every((word) => all.includes(word.toLowerCase()));
}

/** A shorter word would be found in many an id by chance. */
const MIN_ID_CHARS = 6;

/** `filter` without the words that are part of one of `ids`. */
export function withoutIds(filter: string, ...ids: (string | undefined)[]): string {
  const isOfId = (word: string): boolean => word.length >= MIN_ID_CHARS && matches(word, ...ids);
  return filter
    .split(" ")
    .filter((word) => !isOfId(word))
    .join(" ");
}

interface FieldProps extends TextProps {
  hint?: string;
  placeholder?: string;
  required?: boolean;
  pattern?: string;
  type?: "number" | "date";
  min?: number | string;
  max?: number;
  /** Offered while typing. Any other value is taken too. */
  suggestions?: string[];
  /** With this, it takes several lines. */
  rows?: number;
}

export function Field(props: FieldProps): VNode {
  const { label, hint, onInput, rows, pattern, type, min, max, suggestions, ...rest } = props;
  const list = useId();
  const oneLine = { pattern, type, min, max, list: suggestions && list } as object;
  const shared = {
    ...AS_TYPED,
    ...rest,
    "aria-label": label,
    "aria-description": hint,
    onInput: (event: { currentTarget: { value: string } }) => onInput(event.currentTarget.value),
  };
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: either branch is a control
    <label class="field">
      <span>{label}</span>
      {rows ? <textarea {...shared} rows={rows} /> : <input {...shared} {...oneLine} />}
      {suggestions && (
        <datalist id={list}>
          {suggestions.map((each) => (
            <option key={each} value={each} />
          ))}
        </datalist>
      )}
      {hint && <small>{hint}</small>}
    </label>
  );
}

export function Checkbox(props: {
  checked: boolean;
  onChange(checked: boolean): void;
  children: ComponentChildren;
}): VNode {
  return (
    <label class="row checkbox">
      <input
        type="checkbox"
        checked={props.checked}
        onChange={(event) => props.onChange(event.currentTarget.checked)}
      />
      {props.children}
    </label>
  );
}

export function Form(props: { onSubmit(): void; class?: string; children: ComponentChildren }): VNode {
  function submit(event: Event): void {
    event.preventDefault();
    props.onSubmit();
  }
  return (
    <form class={props.class ?? "stack"} onSubmit={submit}>
      {props.children}
    </form>
  );
}
