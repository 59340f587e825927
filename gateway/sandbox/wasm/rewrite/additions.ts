import { constant, exportEntry, functionBody, Kind, Op, Section, Type, unsigned } from "../binary.ts";
import { Exported, HOOK_NAMES, HOOKS, type Hooks, INSTRUMENT_VERSION, type Manifest } from "../manifest.ts";
import { isNumeric, type Outline } from "./outline.ts";

/** One unit is about one instruction, so the enclosure is consulted every 50 to 500 µs. */
const FULL_TANK = 1_000_000;
/** Filling or copying four bytes takes about as long as an instruction. */
const BYTES_PER_FUEL_LOG2 = 2;

/** What is added to a module, and the code that uses it. It all goes after what is there, so no index moves. */
export class Additions {
  /** The entries to append, by section id. */
  readonly entries: Map<number, number[][]>;
  readonly manifest: Manifest;
  /** Charges for the number of bytes on top of the stack, and leaves it there. */
  readonly chargeBytes: number[];
  readonly #outline: Outline;
  readonly #fuel: number[];
  readonly #refuel: number[];

  constructor(outline: Outline) {
    const { types, functions, globals, tables, memories, start, initialPages, initialTableElements } = outline;
    this.#outline = outline;
    this.#fuel = unsigned(globals.length);
    this.#refuel = [Op.call, ...unsigned(functions.length)];
    this.chargeBytes = [Op.call, ...unsigned(functions.length + 1)];

    const setFuel = (fuel: number): number[] => [...constant(fuel), Op.globalSet, ...this.#fuel];
    // The tank stays empty if the hook does not return, so a guest that carries on is stopped again at once.
    const refuel = [...setFuel(0), ...this.hook("refuel"), ...setFuel(FULL_TANK)];
    const length = [Op.localGet, 0];
    const chargeBytes = [...this.charge([...length, ...constant(BYTES_PER_FUEL_LOG2), Op.i32ShrU]), ...length];
    const typeOf = (hook: keyof Hooks): number[] => unsigned(types.length + HOOK_NAMES.indexOf(hook));

    const restorable = globals.flatMap((global, index) => (global.mutable && isNumeric(global) ? [index] : []));
    const exports = [
      exportEntry(Exported.hooks, Kind.table, tables),
      ...restorable.map((index, position) => exportEntry(Exported.global(position), Kind.global, index)),
      ...Array.from({ length: memories }, (_, index) => exportEntry(Exported.memory(index), Kind.memory, index)),
      ...(start === undefined ? [] : [exportEntry(Exported.start, Kind.function, start)]),
    ];

    this.entries = new Map([
      [Section.type, Object.values(HOOKS)],
      [Section.function, [typeOf("refuel"), typeOf("tableGrow")]],
      [Section.table, [[Type.funcref, 1, HOOK_NAMES.length, HOOK_NAMES.length]]],
      [Section.global, [[Type.i32, 1, ...constant(FULL_TANK), Op.end]]],
      [Section.export, exports],
      [Section.code, [functionBody(refuel), functionBody(chargeBytes)]],
    ]);
    const version = INSTRUMENT_VERSION;
    this.manifest = { version, initialPages, initialTableElements, memories, globals: restorable.length };
  }

  /** Calls the enclosure, with the operands that are on the stack. */
  hook(hook: keyof Hooks): number[] {
    const slot = HOOK_NAMES.indexOf(hook);
    const { types, tables } = this.#outline;
    return [...constant(slot), Op.callIndirect, ...unsigned(types.length + slot), ...unsigned(tables)];
  }

  /** Takes from the tank what `amount` pushes, and refuels if it is empty. */
  charge(amount: number[]): number[] {
    const getFuel = [Op.globalGet, ...this.#fuel];
    const take = [...getFuel, ...amount, Op.i32Sub, Op.globalSet, ...this.#fuel];
    return [...take, ...getFuel, ...constant(0), Op.i32LtS, Op.if, Type.empty, ...this.#refuel, Op.end];
  }
}
