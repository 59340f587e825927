import {
  constant,
  exportEntry,
  functionBody,
  functionType,
  Kind,
  Limit,
  MUTABLE,
  Op,
  Section,
  type Signature,
  Type,
  unsigned,
} from "../binary.ts";
import { Exported, HOOK_NAMES, HOOKS, type Hooks, INSTRUMENT_VERSION, type Manifest } from "../manifest.ts";
import type { Snippet } from "./edits.ts";
import { isNumeric, type Outline } from "./outline.ts";

/** One unit of fuel is about one instruction, so the sandbox is consulted every 30 to 400 µs. */
const FULL_FUEL = 2_000_000;
/** Filling or copying four bytes takes about as long as an instruction. */
const BYTES_PER_FUEL_LOG2 = 2;

/** What is added to a module, and the code that uses it. It all goes after what is there, so no index moves. */
export class Additions {
  /** The entries to append, by section id. */
  readonly entries: Map<number, number[][]>;
  readonly manifest: Omit<Manifest, "isTracked">;
  /** Charges for the number of bytes on top of the stack, and leaves it there. */
  readonly chargeForBytes: number[];
  /** Charges the amount on top of the stack, and leaves it there. */
  readonly #chargeOperand: number[];
  readonly #refuel: number[];
  readonly #getFuel: number[];
  readonly #setFuel: number[];
  readonly #outline: Outline;

  constructor(outline: Outline) {
    const { types, functions, globals, tables, memories, start, initialPages, initialTableElements } = outline;
    this.#outline = outline;
    this.#getFuel = [Op.globalGet, ...unsigned(globals.length)];
    this.#setFuel = [Op.globalSet, ...unsigned(globals.length)];
    this.#refuel = [Op.call, ...unsigned(functions.length)];
    this.#chargeOperand = [Op.call, ...unsigned(functions.length + 1)];
    this.chargeForBytes = [Op.call, ...unsigned(functions.length + 2)];

    // The fuel stays at zero if the hook does not return, so a guest that carries on is stopped again at once.
    const refuel = [...constant(0), ...this.#setFuel, ...this.hook("refuel"), ...constant(FULL_FUEL), ...this.#setFuel];
    const operand = [Op.localGet, 0];
    const chargeOperand = [...this.charge(operand).code, ...operand];
    const chargeForBytes = [
      ...this.charge([...operand, ...constant(BYTES_PER_FUEL_LOG2), Op.i32ShrU]).code,
      ...operand,
    ];
    const refuelType = unsigned(types.length + HOOK_NAMES.indexOf("refuel"));
    const chargeType = unsigned(types.length + HOOK_NAMES.length);

    const restorable = globals.flatMap((global, index) => (global.mutable && isNumeric(global) ? [index] : []));
    const exports = [
      exportEntry(Exported.hooks, Kind.table, tables),
      ...restorable.map((index, position) => exportEntry(Exported.global(position), Kind.global, index)),
      ...Array.from({ length: memories }, (_, index) => exportEntry(Exported.memory(index), Kind.memory, index)),
      ...(start === undefined ? [] : [exportEntry(Exported.start, Kind.function, start)]),
    ];

    this.entries = new Map([
      [
        Section.type,
        [...Object.values(HOOKS).map((hook) => functionType(...hook)), functionType([Type.i32], [Type.i32])],
      ],
      [Section.function, [refuelType, chargeType, chargeType]],
      [Section.table, [[Type.funcref, Limit.hasMaximum, HOOK_NAMES.length, HOOK_NAMES.length]]],
      [Section.global, [[Type.i32, MUTABLE, ...constant(FULL_FUEL), Op.end]]],
      [Section.export, exports],
      [Section.code, [refuel, chargeOperand, chargeForBytes].map(functionBody)],
    ]);
    const version = INSTRUMENT_VERSION;
    const imports = functions
      .slice(0, outline.importedFunctions)
      .map((type) => [types[type], outline.results[type]] as Signature);
    this.manifest = { version, initialPages, initialTableElements, memories, globals: restorable.length, imports };
  }

  /** Calls the sandbox, with the operands that are on the stack. */
  hook(hook: keyof Hooks): number[] {
    const slot = HOOK_NAMES.indexOf(hook);
    const { types, tables } = this.#outline;
    return [...constant(slot), Op.callIndirect, ...unsigned(types.length + slot), ...unsigned(tables)];
  }

  /** Subtracts what `amount` pushes from the fuel, and refuels if none is left. */
  charge(amount: number[]): Snippet {
    return ifNegative(this.#getFuel.concat(amount, Op.i32Sub, this.#setFuel, this.#getFuel), this.#refuel);
  }

  /** Takes `cost` from an allowance held in `local`. When that is spent, it is charged to the fuel and renewed. */
  loopCharge(cost: number, local: number, allowance: number): Snippet {
    const index = unsigned(local);
    const left = [Op.localGet, ...index, ...constant(cost), Op.i32Sub, Op.localTee, ...index];
    return ifNegative(left, constant(allowance).concat(this.#chargeOperand, Op.localSet, index));
  }
}

function ifNegative(value: number[], consequence: number[]): Snippet {
  const condition = value.concat(constant(0), Op.i32LtS);
  return { code: condition.concat(Op.if, Type.empty, consequence, Op.end), seldomTaken: condition.length };
}
