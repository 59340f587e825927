import type { VNode } from "preact";
import { useId } from "preact/hooks";
import type { PageError } from "../api/types.ts";
import type { Entry, InputField } from "./draft.ts";

interface InputProps {
  field: InputField;
  entry: Entry;
  faults: string[] | undefined;
  onInput(entry: Entry): void;
}

export function FaultList({ id, messages }: { id?: string; messages: string[] | undefined }): VNode | null {
  if (!messages?.length) return null;
  return (
    <div id={id} class="text-bad">
      {messages.map((message) => (
        <p>{message}</p>
      ))}
    </div>
  );
}

function Control({ id, field, entry, faults, onInput }: InputProps & { id: string }): VNode {
  const shared = {
    id,
    "data-field": field.name,
    "data-faulty": faults && "",
    required: field.required,
    "aria-invalid": faults !== undefined,
    "aria-describedby": `${id}-faults ${id}-about`,
  };
  if (field.type === "input.boolean") {
    const onChange = (event: { currentTarget: HTMLInputElement }): void => onInput(event.currentTarget.checked);
    return <input {...shared} type="checkbox" checked={entry === true} onChange={onChange} />;
  }
  const typed = {
    ...shared,
    value: String(entry),
    onInput: (event: { currentTarget: { value: string } }) => onInput(event.currentTarget.value),
  };
  switch (field.type) {
    case "input.text":
      if (field.multiline) return <textarea {...typed} rows={4} placeholder={field.placeholder} />;
      return <input {...typed} type="text" placeholder={field.placeholder} />;
    case "input.number":
      return <input {...typed} type="number" min={field.min} max={field.max} step={field.integer ? 1 : "any"} />;
    case "input.date":
      return <input {...typed} type="date" min={field.min} max={field.max ?? "9999-12-31"} />;
    case "select":
      return (
        <select {...typed}>
          <option value="">{field.required ? "Choose…" : "None"}</option>
          {field.options.map(({ value, label }) => (
            <option value={JSON.stringify(value)}>{label}</option>
          ))}
        </select>
      );
  }
}

/** A control with its label, description and faults. The gateway checks its value, not the browser. */
export function Input(props: InputProps): VNode {
  const { type, label, description, required } = props.field;
  const id = useId();
  return (
    <div class={type === "input.boolean" ? "field tick" : "field"}>
      <span>
        <label for={id}>{label}</label>
        {required && <small aria-hidden="true"> Required</small>}
      </span>
      <Control id={id} {...props} />
      <FaultList id={`${id}-faults`} messages={props.faults} />
      {description && <small id={`${id}-about`}>{description}</small>}
    </div>
  );
}

/** A browser reports a half-typed number or date as empty, so only it can tell that one was meant. */
export function unreadableInputs(form: HTMLFormElement): PageError[] {
  return [...form.querySelectorAll("input")]
    .filter(({ validity }) => validity.badInput)
    .map(({ dataset, type }) => ({ field: dataset.field ?? "", message: `This is not a complete ${type}.` }));
}
