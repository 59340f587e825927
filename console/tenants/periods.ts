/** Ranges of days in UTC, which is how usage is counted. Both ends are included. */

export interface Period {
  from: string;
  to: string;
}

function day(year: number, month: number, date: number): string {
  return new Date(Date.UTC(year, month, date)).toISOString().slice(0, 10);
}

export function periodsAt(now: Date): Record<"This month" | "Last month" | "Last 30 days", Period> {
  const [year, month, date] = [now.getUTCFullYear(), now.getUTCMonth(), now.getUTCDate()];
  const today = day(year, month, date);
  return {
    "This month": { from: day(year, month, 1), to: today },
    "Last month": { from: day(year, month - 1, 1), to: day(year, month, 0) },
    "Last 30 days": { from: day(year, month, date - 29), to: today },
  };
}
