/**
 * Decides where a function is charged fuel, and how much. Fuel is not the CPU limit: it only sets how often the host
 * checks that limit, so a low estimate does no more than delay a check.
 */
import { constant } from "../binary.ts";
import type { Additions, Edit } from "./additions.ts";
import { addLocal, type Locals } from "./locals.ts";
import { MAX_UNCHARGED, type Paths } from "./paths.ts";

/** A function that costs no more than this, callees included, is charged at its call sites instead. */
const MAX_CALLER_COST = 400;
/** A loop counts down an allowance in a local, which stays in a register. It lasts this many iterations. */
const ITERATIONS_PER_CHARGE = 100;
const MAX_DISCOUNT = 10;
const MAX_UNDISCOUNTED = 200;
/** A function that could do more work than this after a deep call is also charged when it returns. */
const MAX_COST_AFTER_CALL = 5_000;

interface MeasuredFunction {
  locals: Locals;
  paths: Paths;
  /** Whether its calls may fill the stack. */
  goesDeep: boolean;
  mustCharge: boolean;
}

export function placeCharges(
  { locals, paths, goesDeep, mustCharge }: MeasuredFunction,
  additions: Additions,
): { charges: Edit[]; callerCost: number } {
  const loops = paths.loops.filter(({ iterationCost }) => iterationCost > 0);
  const maxIterationCost = loops.reduce((longest, { iterationCost }) => Math.max(longest, iterationCost), 0);
  const allowance = ITERATIONS_PER_CHARGE * discounted(maxIterationCost);
  // An allowance is charged only once it is used up, so the charge on entry includes an estimate for the last one.
  const cost = paths.longest + locals.count + Math.ceil(allowance / MAX_DISCOUNT);
  const chargesOnEntry = mustCharge || cost > MAX_CALLER_COST;
  // A deep recursion could be charged as it descends, and then work unchecked as it unwinds.
  const costAfterCall = Math.min(paths.longest, MAX_UNCHARGED) + ITERATIONS_PER_CHARGE * maxIterationCost;
  const exits = goesDeep && costAfterCall > MAX_COST_AFTER_CALL ? paths.exits : [];

  const chargesAt = (offsets: number[], amount: number): Edit[] =>
    offsets.map((offset) => ({ offset, ...additions.charge(constant(amount)) }));
  const charges = [
    ...(allowance > 0 ? addLocal(locals, allowance) : []),
    ...chargesAt(chargesOnEntry ? [locals.end] : [], discounted(cost)),
    ...chargesAt(exits, Math.min(Math.ceil(costAfterCall / MAX_DISCOUNT ** 2), MAX_UNCHARGED)),
    ...chargesAt(paths.chargePoints, MAX_UNCHARGED),
    ...loops.map(({ offset, iterationCost }) => ({
      offset,
      ...additions.loopCharge(discounted(iterationCost), locals.count, allowance),
    })),
  ];
  return { charges, callerCost: chargesOnEntry ? 0 : cost };
}

/** The longest path is seldom taken: an interpreter's longest iteration costs a hundred times its usual one. */
function discounted(cost: number): number {
  return Math.min(cost, Math.max(MAX_UNDISCOUNTED, Math.ceil(cost / MAX_DISCOUNT)), MAX_UNCHARGED);
}
