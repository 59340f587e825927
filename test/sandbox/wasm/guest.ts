import { parse } from "@bytecodealliance/jco";
import { instrument } from "#gateway/sandbox/wasm/instrument";
import { WasmSandbox } from "#gateway/sandbox/wasm/sandbox";

export const PAGE = 65_536;
export const MB = 2 ** 20;

export const assemble = (wat) => parse(`(module ${wat})`);
export const compile = async (wat) => new WebAssembly.Module(instrument(await assemble(wat)));

/** A budget that runs out after a number of checks, so that no test depends on the clock. */
export function budgetOf(allowedChecks = Infinity) {
  const budget = {
    checks: 0,
    denials: 0,
    check: () => ++budget.checks <= allowedChecks,
    denyMemory: () => void budget.denials++,
  };
  return budget;
}

export function enclose(module, { limitBytes = 64 * MB, allowedChecks = Infinity, imports = {} } = {}) {
  const sandbox = new WasmSandbox(limitBytes);
  const budget = budgetOf(allowedChecks);
  sandbox.budget = budget;
  return { sandbox, budget, exports: sandbox.instantiate(module, imports).exports };
}
