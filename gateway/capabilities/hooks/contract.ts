import type { Description } from "../../../sdk/routing/schema/description.ts";
import type { PlainContract } from "../../../sdk/routing/schema/plain.ts";
import { CHECK_HEADER } from "../../../sdk/routing/script.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { decodeText } from "../../core/text.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import type { CallContext, Target, Version } from "../../invoke/target.ts";
import { type Content, contentOf, passPlainly, toRequest } from "./messages.ts";

export const NO_ONE_CONTRACT: Fault = {
  code: "SCRIPT_ERROR",
  detail: "A hook's script must export script(...), since routes have no single contract.",
};

/** The response with which the platform's script has refused something. */
export interface Mismatch {
  problem: GuestResponse<Uint8Array>;
}

/**
 * What one version of a hook's script declares. Its schemas may hold any code, so they run in that script's own sandbox.
 * The host spares that call only for a value that surely fits.
 */
export class Contract {
  readonly script: Target;
  readonly plain: PlainContract;
  readonly version: Version;
  readonly #checker: Target;
  readonly #invoker: Invoker;

  private constructor(script: Target, version: Version, plain: PlainContract, invoker: Invoker) {
    this.script = script;
    this.plain = plain;
    this.version = version;
    this.#invoker = invoker;
    // No handler runs, so of the guards only the concurrency limit applies.
    const settings = { ...script.settings, scopes: [], rateLimit: undefined, callBreaker: undefined, triggers: [] };
    const { kind, name } = script;
    this.#checker = { kind, name, tenant: null, variant: "contract", isIndirect: true, settings, open: () => version };
  }

  static async read(script: Target, version: Version, invoker: Invoker): Promise<Contract | Fault> {
    const outcome = await invoker.startUp(script, version);
    if (isFault(outcome)) return outcome;
    const description: Description | null = JSON.parse(decodeText(outcome.body as Uint8Array) || "null");
    const plain = description ? description.plain : {};
    return plain ? new Contract(script, version, plain, invoker) : NO_ONE_CONTRACT;
  }

  /** Gives the content as the schema gives it back: with its defaults, and without what it does not declare. */
  check(
    part: keyof PlainContract,
    content: Content,
    context: CallContext,
  ): Content | Promise<Content | Mismatch | Fault> {
    return passPlainly(this.plain[part], content) ?? this.#ask(part, content, context);
  }

  async #ask(part: keyof PlainContract, content: Content, context: CallContext): Promise<Content | Mismatch | Fault> {
    const request = { ...toRequest(content, [CHECK_HEADER, part]), path: `/(check of the ${part})` };
    const outcome = (await this.#invoker.call(this.#checker, request, context)) as GuestResponse<Uint8Array> | Fault;
    if (isFault(outcome)) return outcome;
    return outcome.status === 200 ? contentOf(outcome) : { problem: outcome };
  }
}
