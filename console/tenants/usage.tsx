import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { useResource } from "../api/hooks.ts";
import type { UsageDay } from "../api/types.ts";
import { Button, Field, Form, Switch } from "../ui/controls.tsx";
import { Card, type Column, Facts, Page, Table } from "../ui/layout.tsx";
import { go } from "../ui/route.ts";
import { Empty, Loaded } from "../ui/states.tsx";
import { NO_TENANT } from "./nav.tsx";
import { type Period, periodsAt } from "./periods.ts";

const REFRESH_MS = 10_000;

const MEASURES: [key: Exclude<keyof UsageDay, "date">, title: string][] = [
  ["requests", "Requests"],
  ["hooks", "Hook calls"],
  ["runs", "Runs"],
  ["cpuMs", "CPU, in ms"],
];

/** People bill from these, so they are never shortened. */
function exact(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: 1 });
}

const COLUMNS: Column<UsageDay>[] = [
  { title: "Day", cell: ({ date }) => date },
  ...MEASURES.map(([key, title]): Column<UsageDay> => ({ title, class: "end", cell: (day) => exact(day[key]) })),
];

function Days({ days, period: { from, to } }: { days: UsageDay[]; period: Period }): VNode {
  const totals = MEASURES.map(([key, title]) => [title, exact(days.reduce((sum, day) => sum + day[key], 0))]);
  return (
    <>
      <Card title="Totals" actions={<span class="muted">{`${from} to ${to}, in UTC`}</span>}>
        <div class="padded totals">
          <Facts of={Object.fromEntries(totals)} />
        </div>
      </Card>
      <Card title="By day">
        {days.length > 0 ? (
          <>
            <div class="scrolls">
              <Table rows={days.toReversed()} keyOf={({ date }) => date} columns={COLUMNS} />
            </div>
            <footer class="muted">Days without any use are left out.</footer>
          </>
        ) : (
          <Empty title="Nothing was used on these days">Requests, hook calls and runs count as they happen.</Empty>
        )}
      </Card>
    </>
  );
}

function Range({ period, onChange }: { period: Period; onChange(period: Period): void }): VNode {
  const [typed, setTyped] = useState(period);
  useEffect(() => setTyped(period), [period.from, period.to]);
  const { from, to } = typed;
  return (
    <Form class="row range" onSubmit={() => onChange(typed)}>
      <Field label="From" type="date" required value={from} onInput={(day) => setTyped({ from: day, to })} />
      <Field label="To" type="date" required min={from} value={to} onInput={(day) => setTyped({ from, to: day })} />
      <Button>Show</Button>
    </Form>
  );
}

export function UsagePage({ tenant, query }: { tenant: string; query: URLSearchParams }): VNode {
  const periods = periodsAt(new Date());
  const usual = periods["This month"];
  const period = { from: query.get("from") ?? usual.from, to: query.get("to") ?? usual.to };
  const usage = useResource("GET /tenants/{tenant}/usage", { tenant, query: period }, REFRESH_MS);
  const show = (next: Period): void => go(["tenants", tenant, "usage"], { ...next });
  const options = Object.entries(periods).map(([title, each]): [Period, string] => [each, title]);
  const chosen = Object.values(periods).find(({ from, to }) => from === period.from && to === period.to);
  return (
    <Page
      title="Usage"
      about={`What ${tenant} has used. A day runs from midnight to midnight in UTC.`}
      actions={<Switch label="Period" options={options} value={chosen ?? period} onChange={show} />}
    >
      <Range period={period} onChange={show} />
      <Loaded from={usage} missing={NO_TENANT}>
        {({ days }) => <Days days={days} period={period} />}
      </Loaded>
    </Page>
  );
}
