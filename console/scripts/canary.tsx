import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api/session.ts";
import type { KeptVersion } from "../api/types.ts";
import { Field } from "../ui/controls.tsx";
import { type Closable, ConfirmButton, Dialog, DialogButton } from "../ui/dialog.tsx";
import { count, duration } from "../ui/format.ts";
import { Card, type Column, Table } from "../ui/layout.tsx";
import { changeScript, type Shown } from "./conflict.tsx";
import type { Deployed } from "./stored.ts";
import { Errors, FIGURES_NOTE } from "./versions.tsx";

interface WeightProps extends Closable {
  text: string;
  title: string;
  weight: number;
  onConfirm(weight: number): Promise<unknown>;
  children: ComponentChildren;
}

export function WeightDialog({ weight, onConfirm, children, ...dialog }: WeightProps): VNode {
  const [typed, setTyped] = useState(`${weight}`);
  return (
    <Dialog {...dialog} onConfirm={() => onConfirm(Number(typed))}>
      <p>{children}</p>
      <Field
        label="Weight"
        hint="The canary's percentage of the calls, from 0 to 99. Raising it moves no caller back."
        type="number"
        min={0}
        max={99}
        required
        value={typed}
        onInput={setTyped}
      />
    </Dialog>
  );
}

type Figure = [name: string, show: (version: KeptVersion) => ComponentChildren];

const FIGURES: Figure[] = [
  ["Weight", ({ weight }) => `${weight}%`],
  ["Calls", ({ stats }) => count(stats.calls)],
  ["Errors", ({ stats }) => <Errors {...stats} />],
  ["Mean", ({ stats }) => duration(stats.meanMs)],
  ["95% within", ({ stats }) => duration(stats.p95Ms)],
];

/** A canary beside the live version, with what can be done about it. Give each canary its own key. */
export function CanaryCard({ canary, ...shown }: Shown & { canary: NonNullable<Deployed["canary"]> }): VNode {
  const { live, versions } = shown.deployed;
  const promote = (weight?: number): Promise<void> =>
    changeScript(shown, (input) =>
      api("POST /tenants/{tenant}/scripts/{name}/promote", { ...input, query: { weight: weight?.toString() } }),
    );
  const rollBack = (): Promise<void> =>
    changeScript(shown, (input) =>
      api("POST /tenants/{tenant}/scripts/{name}/rollback", { ...input, body: { version: live.version } }),
    );

  function side(title: string, { version }: { version: number }): Column<Figure> {
    const kept = versions.find((each) => each.version === version);
    return { title: `${title}: ${version}`, class: "end", cell: ([, show]) => kept && show(kept) };
  }
  const names: Column<Figure> = { title: "Version", class: "main muted", cell: ([name]) => name };

  return (
    <Card title="Canary">
      <Table rows={FIGURES} keyOf={([name]) => name} columns={[names, side("Live", live), side("Canary", canary)]} />
      <div class="row padded ruled">
        <ConfirmButton text="Promote" title={`Make version ${canary.version} live?`} look="primary" onConfirm={promote}>
          <p>It takes all the calls. Version {live.version} is kept.</p>
        </ConfirmButton>
        <DialogButton text="Change weight">
          {(onClose) => (
            <WeightDialog
              text="Change weight"
              title={`Change the weight of version ${canary.version}`}
              weight={canary.weight}
              onConfirm={promote}
              onClose={onClose}
            >
              Version {live.version} takes the rest of the calls.
            </WeightDialog>
          )}
        </DialogButton>
        <ConfirmButton text="Roll back" title="End the canary?" onConfirm={rollBack}>
          <p>
            Version {live.version} takes all the calls again. Version {canary.version} is kept.
          </p>
        </ConfirmButton>
      </div>
      <footer class="muted">{FIGURES_NOTE}</footer>
    </Card>
  );
}
