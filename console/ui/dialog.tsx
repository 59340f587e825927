import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import { Button, Form } from "./controls.tsx";
import { useFocusRescue } from "./focus.ts";
import { FailedChange } from "./states.tsx";

interface ButtonFace {
  text: string;
  look?: "primary" | "danger";
  label?: string;
}

interface Question extends Pick<ButtonFace, "text" | "look"> {
  title: string;
  /** The dialog closes once this has succeeded, and otherwise shows why it has not. */
  onConfirm(): Promise<unknown>;
  children: ComponentChildren;
}

export interface Closable {
  onClose(): void;
}

/** A modal form. `text` is that of the button that confirms. */
export function Dialog({ text, title, look, onConfirm, onClose, children }: Question & Closable): VNode {
  const dialog = useFocusRescue<HTMLDialogElement>();
  const action = useAction();
  const close = (): void => dialog.current?.close();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <Form onSubmit={() => action.run(() => onConfirm().then(close))}>
        <h2>{title}</h2>
        {children}
        <FailedChange problem={action.problem} />
        <div class="row end">
          <Button onClick={close}>Close</Button>
          <Button look={look ?? "primary"} isIdle={action.isBusy}>
            {text}
          </Button>
        </div>
      </Form>
    </dialog>
  );
}

/** A button that opens a dialog. That exists only while it is open, so state of its own starts afresh and is then gone. */
export function DialogButton(props: ButtonFace & { children(onClose: () => void): VNode }): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button look={props.look} label={props.label} onClick={() => setOpen(true)}>
        {props.text}
      </Button>
      {isOpen && props.children(() => setOpen(false))}
    </>
  );
}

/** A button that opens a dialog, to confirm an action or to fill in the fields among its children. */
export function ConfirmButton(props: ButtonFace & Question): VNode {
  return <DialogButton {...props}>{(onClose) => <Dialog {...props} onClose={onClose} />}</DialogButton>;
}
