/** A run's page, as its link and the console both show it. */
import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Page, PageElement, PickList } from "../api/types.ts";
import { Button } from "../ui/controls.tsx";
import { Notice } from "../ui/states.tsx";
import { Display } from "./display.tsx";
import { Draft, isField } from "./draft.ts";
import { placeFaults } from "./faults.ts";
import { FaultList, Input, unreadableInputs } from "./inputs.tsx";
import { PickListField } from "./pick-list.tsx";
import { PickStatus, usePicker } from "./pick-status.tsx";
import { forgetInput, loadInput, saveInput } from "./saved.ts";
import { listenForScans } from "./scanner.ts";
import { type Ending, type Send, useSubmission } from "./submission.ts";

interface FormProps {
  /** Only the first is read: another page needs another form. */
  page: Page;
  /** Tells its saved input from that of other pages. It may be secret. */
  id: string;
  send: Send;
}

const ENDINGS: Record<Ending, [title: string, text: string]> = {
  submitted: ["Submitted", "It has been received, and there is nothing more to do here."],
  taken: ["Already submitted", "Only the first submission of a page counts."],
  closed: ["This page is closed", "It has been submitted, its run has ended, or the link is wrong."],
};

/** Takes the focus, so that it is read out and in view. */
export function Ended({ ending }: { ending: Ending }): VNode {
  const [title, text] = ENDINGS[ending];
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => heading.current?.focus(), []);
  return (
    <div class={`card ended ${ending === "submitted" ? "good" : "warn"}`} role="status">
      <i aria-hidden="true">{ending === "submitted" ? "✓" : "!"}</i>
      <h2 ref={heading} tabIndex={-1}>
        {title}
      </h2>
      <p class="muted">{text}</p>
    </div>
  );
}

function useDraft(page: Page, id: string): Draft {
  const [, setChanges] = useState(0);
  function onChange(draft: Draft): void {
    saveInput(id, draft.toStored());
    setChanges((count) => count + 1);
  }
  return useMemo(() => new Draft(page, loadInput(id), onChange), []);
}

function OpenForm({ page, id, send, onEnd }: FormProps & { onEnd(ending: Ending): void }): VNode {
  const form = useRef<HTMLFormElement>(null);
  const draft = useDraft(page, id);
  const picker = usePicker(draft);
  const { attempt, submit, refuse } = useSubmission(send, onEnd);
  const faults = useMemo(() => placeFaults(attempt.errors ?? [], page.content.filter(isField)), [attempt.errors]);
  const scannable = draft.lists.filter(({ supportedInputs }) => supportedInputs.scanner);

  function act(action = page.actions[0]?.value ?? ""): void {
    const unreadable = form.current ? unreadableInputs(form.current) : [];
    if (unreadable.length > 0) refuse(unreadable);
    else submit({ action, values: draft.toValues() });
  }

  function onCode(code: string, lists: PickList[] = scannable): void {
    if (picker.scan(code, lists)) act();
  }

  useLayoutEffect(() => {
    if (!form.current || scannable.length === 0) return;
    const known = new Set(scannable.flatMap(({ items }) => items.flatMap(({ barcodes }) => barcodes)));
    const stop = new AbortController();
    listenForScans(form.current, { isKnown: (code) => known.has(code), onCode }, stop.signal);
    return () => stop.abort();
  }, []);

  useLayoutEffect(() => {
    // A field for a token may have taken the focus.
    if (attempt.isBusy || document.activeElement?.matches("[type=password]")) return;
    const first = form.current?.querySelector<HTMLElement>("[data-faulty]");
    first?.focus({ preventScroll: true });
    first?.scrollIntoView({ block: "center" });
  }, [attempt]);

  function draw(element: PageElement): VNode {
    if (!isField(element)) return <Display element={element} />;
    const placed = faults.fields.get(element.name);
    if (element.type !== "pickList") {
      const entry = draft.entry(element);
      return <Input field={element} entry={entry} faults={placed?.own} onInput={(to) => draft.setEntry(element, to)} />;
    }
    return (
      <PickListField
        list={element}
        lines={draft.lines(element)}
        faults={placed}
        latest={picker.status.wasScanned ? picker.status.line : undefined}
        onAdjust={(at, by) => picker.adjust(element, at, by)}
        onCode={(code) => onCode(code, [element])}
      />
    );
  }

  function onSubmit(event: Event): void {
    event.preventDefault();
    act();
  }

  return (
    <form ref={form} class="stack page-form" noValidate autocomplete="off" onSubmit={onSubmit}>
      {draft.lists.length > 0 && (
        <PickStatus lines={draft.allLines()} status={picker.status} canScan={scannable.length > 0} />
      )}
      {faults.page.length > 0 && (
        <div tabIndex={-1} data-faulty="">
          <Notice tone="bad" title="This cannot be submitted yet">
            <FaultList messages={faults.page} />
          </Notice>
        </div>
      )}
      {page.content.map(draw)}
      {attempt.failure && (
        <div tabIndex={-1} data-faulty="">
          <Notice tone="bad" title={attempt.failure}>
            <p>What you entered is still here.</p>
          </Notice>
        </div>
      )}
      <div class="row page-actions">
        {page.actions.map(({ value, label }, at) => (
          <Button
            look={at === 0 ? "primary" : undefined}
            isIdle={attempt.isBusy}
            onClick={at === 0 ? undefined : () => act(value)}
          >
            {label}
          </Button>
        ))}
        <span class="muted" role="status">
          {attempt.isBusy && "Sending…"}
        </span>
      </div>
    </form>
  );
}

export function PageForm(props: FormProps): VNode {
  const page = useMemo(() => props.page, []);
  const [ending, setEnding] = useState<Ending>();
  useLayoutEffect(() => {
    if (ending) forgetInput(props.id);
  }, [ending]);
  return ending ? <Ended ending={ending} /> : <OpenForm {...props} page={page} onEnd={setEnding} />;
}
