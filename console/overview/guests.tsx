import type { VNode } from "preact";
import type { GuestStats, Stats, Tally } from "../api/types.ts";
import { Badge, Kind } from "../ui/badges.tsx";
import { Switch } from "../ui/controls.tsx";
import { count, duration, NONE, percent, rate } from "../ui/format.ts";
import { useKeptForBack } from "../ui/history.ts";
import { Card, type Column, Table } from "../ui/layout.tsx";
import { Empty } from "../ui/states.tsx";
import { type Interval, keyOf, lastMinute, TOTAL } from "./history.ts";
import { calls, failures, quantileMs } from "./tally.ts";

interface Row {
  guest: GuestStats;
  tally: Tally;
  perSecond: number | null;
}

function State({ guest, stats }: { guest: GuestStats; stats: Stats }): VNode {
  const name = guest.kind === "script" ? `script:${guest.name}` : guest.name;
  // When a tenant calls a script, that is its own, even if the platform has one of the same name.
  const breakers = stats.breakers.filter(({ caller }) => guest.kind !== "script" || !caller || caller.startsWith("("));
  const tripped = breakers.find(({ module, state }) => module === name && state !== "closed");
  if (!guest.serving)
    return guest.loadError ? <Badge tone="bad">not loaded</Badge> : <Badge tone="plain">loading</Badge>;
  if (tripped) {
    return <Badge tone={tripped.state === "open" ? "bad" : "warn"}>breaker {tripped.state}</Badge>;
  }
  if (guest.loadError) return <Badge tone="warn">old version</Badge>;
  return guest.public ? <Badge tone="good">serving</Badge> : <Badge tone="plain">internal</Badge>;
}

interface GuestsProps {
  stats: Stats;
  history: Interval[];
  /** The key of what the charts show. */
  subject: string;
  onSubject(key: string): void;
}

export function Guests({ stats, history, subject, onSubject }: GuestsProps): VNode {
  const [isLately, setLately] = useKeptForBack("period", false);
  const rows = stats.guests.map((guest): Row => {
    const { tally, seconds } = lastMinute(history, keyOf(guest));
    return { guest, tally: isLately ? tally : guest, perSecond: seconds > 0 ? calls(tally) / seconds : null };
  });

  function name({ guest }: Row): VNode {
    const isCharted = subject === keyOf(guest);
    const chart = (): void => onSubject(isCharted ? TOTAL : keyOf(guest));
    return (
      <button type="button" class="link" title="Show in the charts" aria-pressed={isCharted} onClick={chart}>
        {guest.name}
      </button>
    );
  }
  const failed = ({ tally }: Row): VNode => (
    <span class={failures(tally) > 0 ? "text-bad" : "muted"}>{percent(failures(tally), calls(tally))}</span>
  );
  const cpu = ({ tally }: Row): string => (calls(tally) > 0 ? duration(tally.cpuMs / calls(tally)) : NONE);
  const columns: Column<Row>[] = [
    { title: "Name", class: "main", cell: name },
    { title: "Kind", class: "wide", cell: ({ guest }) => <Kind of={guest.kind} /> },
    { title: "State", cell: ({ guest }) => <State guest={guest} stats={stats} /> },
    { title: "Rate", class: "end wide", cell: ({ perSecond }) => rate(perSecond) },
    { title: "Calls", class: "end wide", cell: ({ tally }) => count(calls(tally)) },
    { title: "Failed", class: "end", cell: failed },
    { title: "Median", class: "end wide", cell: ({ tally }) => duration(quantileMs(tally, stats.bucketsMs, 0.5)) },
    { title: "95th", class: "end", cell: ({ tally }) => duration(quantileMs(tally, stats.bucketsMs, 0.95)) },
    { title: "CPU a call", class: "end wide", cell: cpu },
  ];
  const periods: [boolean, string][] = [
    [false, "Since start"],
    [true, "Last minute"],
  ];

  return (
    <Card
      title="Modules and scripts"
      actions={<Switch label="Period" options={periods} value={isLately} onChange={setLately} />}
    >
      {rows.length > 0 ? (
        <Table rows={rows} keyOf={({ guest }) => keyOf(guest)} columns={columns} />
      ) : (
        <Empty title="Nothing is being served yet">
          Put a script in <code>scripts/</code> or a component in <code>modules/</code>. It is picked up at once.
        </Empty>
      )}
    </Card>
  );
}
