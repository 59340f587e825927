import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import { Button, Form } from "./controls.tsx";
import { Failure } from "./states.tsx";

interface ConfirmButtonProps {
  /** The text of both the button that opens the dialog and the one that confirms. */
  text: string;
  title: string;
  look?: "primary" | "danger";
  /** The dialog closes once this has succeeded, and otherwise shows why it has not. */
  onConfirm(): Promise<unknown>;
  children: ComponentChildren;
}

function Dialog({ text, title, look, onConfirm, onClose, children }: ConfirmButtonProps & { onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  const close = (): void => dialog.current?.close();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <Form onSubmit={() => action.run(() => onConfirm().then(close))}>
        <h2>{title}</h2>
        {children}
        <Failure problem={action.problem} />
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

/** A button that opens a dialog, to confirm an action or to fill in the fields among its children. */
export function ConfirmButton(props: ConfirmButtonProps & { label?: string }): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button look={props.look} label={props.label} onClick={() => setOpen(true)}>
        {props.text}
      </Button>
      {isOpen && <Dialog {...props} onClose={() => setOpen(false)} />}
    </>
  );
}
