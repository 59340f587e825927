/**
 * Suspends a guest in the middle of a host function, on a Node that has JavaScript Promise Integration (JSPI).
 *
 * JSPI cannot suspend JavaScript, and jco's glue stands between the guest and every host function. So a function that
 * has to wait throws `SUSPEND`, which unwinds the glue. A shim in wasm then suspends the guest, and repeats the call when
 * it is resumed. A call that does not wait costs no promise.
 */
import { LRUCache } from "lru-cache";
import {
  assemble,
  constant,
  exportEntry,
  functionBody,
  functionType,
  Kind,
  MUTABLE,
  name,
  Op,
  Section,
  type Signature,
  Type,
  unsigned,
} from "./binary.ts";

export type CoreFunction = (...operands: unknown[]) => unknown;

/** How a function ended. */
export type Completion = { value: unknown } | { thrown: unknown };

const { Suspending, promising } = WebAssembly as unknown as {
  Suspending: new (suspend: () => Promise<void>) => object;
  promising(core: CoreFunction): (...operands: unknown[]) => Promise<unknown>;
};

export const HAS_JSPI: boolean = Suspending !== undefined;

/** An `Error`, since the glue takes anything else for the error case of a `result`. */
export const SUSPEND = new Error("The guest is being suspended");

/** Converts to every type of number, so it can stand for the result of any call that is to be repeated. */
const NO_RESULT = false;

/**
 * Exports, for each signature, a function that calls the import of that number until `blocked` is left unset. It traps if
 * `blocked` is set when it is resumed.
 */
function buildShim(signatures: Signature[]): WebAssembly.Module {
  const suspend = unsigned(signatures.length);
  const imported = (member: string, ...what: number[]): number[] => [...name("host"), ...name(member), ...what];
  const bodies = signatures.map(([params], index) =>
    functionBody([
      ...[Op.loop, Type.empty, ...params.flatMap((_, local) => [Op.localGet, ...unsigned(local)])],
      ...[Op.call, ...unsigned(index), Op.globalGet, 0, Op.i32Eqz, Op.brIf, 1],
      ...[...constant(0), Op.globalSet, 0, Op.call, ...suspend],
      ...[Op.globalGet, 0, Op.i32Eqz, Op.brIf, 0, Op.unreachable, Op.end, Op.unreachable],
    ]),
  );
  const imports = signatures.map((_, index) => imported(`${index}`, Kind.function, ...unsigned(index)));
  imports.push(imported("suspend", Kind.function, ...suspend), imported("blocked", Kind.global, Type.i32, MUTABLE));
  return assemble([
    [Section.type, [...signatures.map((signature) => functionType(...signature)), functionType([], [])]],
    [Section.import, imports],
    [Section.function, signatures.map((_, index) => unsigned(index))],
    [
      Section.export,
      signatures.map((_, index) => exportEntry(`${index}`, Kind.function, signatures.length + 1 + index)),
    ],
    [Section.code, bodies],
  ]);
}

const shims = new LRUCache<string, WebAssembly.Module>({
  max: 256,
  memoMethod: (signatures) => buildShim(JSON.parse(signatures)),
});

/** One for each instance of a guest. */
export class Suspender {
  /** What the host function was waiting for, while it is being called again. */
  awaited: Completion | undefined;
  readonly #blocked = new WebAssembly.Global({ value: "i32", mutable: true });
  readonly #suspend = new Suspending(
    () =>
      new Promise((resume) => {
        this.#resume = resume;
        this.#stop(undefined);
      }),
  );
  #entry: { core: CoreFunction; call: ReturnType<typeof promising> } | undefined;
  #isEntered = false;
  /** Host functions on the stack. The glue can call back into the guest, which must then not be suspended. */
  #depth = 0;
  #resume: () => void = () => undefined;
  #stop: (completion: Completion | undefined) => void = () => undefined;

  /** Whether the host function in progress may throw `SUSPEND`. */
  get canSuspend(): boolean {
    return this.#isEntered && this.#depth === 1;
  }

  /** Gives the functions for a guest to import in place of these. */
  wrap(signatures: Signature[], functions: CoreFunction[]): unknown[] {
    const shim = shims.memo(JSON.stringify(signatures));
    const host = { ...functions.map((each) => this.#catching(each)), suspend: this.#suspend, blocked: this.#blocked };
    return Object.values(new WebAssembly.Instance(shim, { host } as unknown as WebAssembly.Imports).exports);
  }

  /** Calls the guest. Resolves once that has ended, or with undefined once the guest is suspended. */
  enter(core: CoreFunction, operands: unknown[]): Promise<Completion | undefined> {
    if (this.#entry?.core !== core) this.#entry = { core, call: promising(core) };
    const stopped = this.#nextStop();
    this.#isEntered = true;
    this.#entry.call(...operands).then(
      (value) => this.#leave({ value }),
      (thrown) => this.#leave({ thrown }),
    );
    return stopped;
  }

  /** Lets a suspended guest go on. Resolves as `enter` does. */
  resume(awaited: Completion | undefined): Promise<Completion | undefined> {
    this.awaited = awaited;
    this.#resume();
    return this.#nextStop();
  }

  /**
   * Unwinds a guest that is suspended, since V8 never frees its stack, or the memory that that leads to. A trap does it,
   * which the guest cannot catch, so none of its code runs.
   */
  abandon(): void {
    if (!this.#isEntered) return;
    this.#blocked.value = 1;
    this.#resume();
  }

  #nextStop(): Promise<Completion | undefined> {
    return new Promise((stop) => {
      this.#stop = stop;
    });
  }

  #leave(completion: Completion): void {
    this.#isEntered = false;
    this.#stop(completion);
  }

  #catching(call: CoreFunction): CoreFunction {
    return (...operands) => {
      this.#depth++;
      try {
        return call(...operands);
      } catch (thrown) {
        if (thrown !== SUSPEND) throw thrown;
        this.#blocked.value = 1;
        return NO_RESULT;
      } finally {
        this.#depth--;
        this.awaited = undefined;
      }
    };
  }
}
