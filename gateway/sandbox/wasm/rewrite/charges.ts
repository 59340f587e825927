/** Where a function is charged fuel, and how much. Fuel only times the checks: a low estimate delays one, and no more. */
import { constant } from "../binary.ts";
import type { Additions, Edit } from "./additions.ts";
import { addLocal, type Locals } from "./locals.ts";
import { MAX_STRETCH, type Paths } from "./paths.ts";

/** A function that costs no more than this, callees included, leaves the paying to its callers. */
const MAX_UNPAID = 400;
/** Loops count in a local, which stays in a register, and go to the tank once in this many turns. */
const TURNS_PER_PAYMENT = 100;
const MAX_DISCOUNT = 10;
const MAX_UNDISCOUNTED = 200;
/** A frame that could do more than this after a deep call pays on its way out too. */
const MAX_PREPAID = 5_000;

interface MeasuredFunction {
  locals: Locals;
  paths: Paths;
  /** Whether its calls may fill the stack. */
  goesDeep: boolean;
  mustPay: boolean;
}

export function placeTolls(
  { locals, paths, goesDeep, mustPay }: MeasuredFunction,
  additions: Additions,
): { tolls: Edit[]; unpaid: number } {
  const loops = paths.loops.filter(({ turn }) => turn > 0);
  const longestTurn = loops.reduce((longest, { turn }) => Math.max(longest, turn), 0);
  const allowance = TURNS_PER_PAYMENT * discounted(longestTurn);
  // What is used of the last allowance is never paid, so the entry stands in for it.
  const cost = paths.longest + locals.count + Math.ceil(allowance / MAX_DISCOUNT);
  const pays = mustPay || cost > MAX_UNPAID;
  // A deep recursion could pay on its way down, and then work unchecked all the way up.
  const prepaid = Math.min(paths.longest, MAX_STRETCH) + TURNS_PER_PAYMENT * longestTurn;
  const exits = goesDeep && prepaid > MAX_PREPAID ? paths.exits : [];

  const tollsAt = (offsets: number[], amount: number): Edit[] =>
    offsets.map((offset) => ({ offset, ...additions.toll(constant(amount)) }));
  const tolls = [
    ...(allowance > 0 ? addLocal(locals, allowance) : []),
    ...tollsAt(pays ? [locals.end] : [], discounted(cost)),
    ...tollsAt(exits, Math.min(Math.ceil(prepaid / MAX_DISCOUNT ** 2), MAX_STRETCH)),
    ...tollsAt(paths.stretchEnds, MAX_STRETCH),
    ...loops.map(({ offset, turn }) => ({ offset, ...additions.loopToll(discounted(turn), locals.count, allowance) })),
  ];
  return { tolls, unpaid: pays ? 0 : cost };
}

/** A long way is seldom the one taken: an interpreter's longest turn is a hundred times its usual one. */
function discounted(cost: number): number {
  return Math.min(cost, Math.max(MAX_UNDISCOUNTED, Math.ceil(cost / MAX_DISCOUNT)), MAX_STRETCH);
}
