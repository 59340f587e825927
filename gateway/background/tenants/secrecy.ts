import type { StepFailure } from "../../../sdk/runtime/step-protocol.ts";
import type { Step } from "../../capabilities/steps/policy.ts";
import type { Fault } from "../../core/fault.ts";
import { MASK, maskSecrets } from "../../core/mask.ts";
import type { Statement } from "../../store/index.ts";
import { KEY_VARIABLE, type Keyring } from "../../store/keyring.ts";
import type { StoredStep } from "../store/queries.ts";

const MASKED_JSON = JSON.stringify(MASK);
/** A string, a number or a word of JSON. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[^\s"[\]{},:]+/g;
/** Begins a step's result in which some strings are bytes, as base64. */
const WITH_BYTES = '{"mik:bytes":';

export const UNSEALABLE: Fault = {
  code: "CONFLICT",
  detail: `What the run has stored held a secret, and is sealed under a key that is not in the gateway's ${KEY_VARIABLE}.`,
};

const SAVE_STEP = `INSERT INTO mik_tenant_steps VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
  ON CONFLICT (run, position) DO UPDATE SET name = $2, status = $4, due_at = $5, attempts = $6, result = $7, sealed = $8`;

/** The parts of a step that a script writes, and the secrets that are in them. */
interface SealedStep extends Pick<Step, "name" | "result" | "attempts"> {
  secrets: string[];
}

/**
 * Keeps a tenant's secrets out of one run's records. What is shown is masked. Where that changes something that a later
 * attempt needs, the original is stored beside it, encrypted as the secrets are. So a replay is exact, even after the
 * secret has changed.
 */
export class Secrecy {
  readonly #keyring: Keyring;
  readonly #uid: string;
  /** A new object after each change, since `maskSecrets` remembers what it has derived from one. */
  #secrets: Record<string, string> = {};

  constructor(keyring: Keyring, tenantUid: string) {
    this.#keyring = keyring;
    this.#uid = tenantUid;
  }

  /** Hides these too, from now on. */
  add(secrets: string[]): void {
    const all = new Set([...Object.values(this.#secrets), ...secrets]);
    this.#secrets = Object.fromEntries([...all].entries());
  }

  mask(text: string): string {
    return maskSecrets(text, this.#secrets);
  }

  /** The result is JSON too. */
  maskJson(json: string): string {
    return maskJson(json, this.#secrets);
  }

  /** It opens only for the same tenant and `purpose`. */
  seal(purpose: string, text: string): string {
    const { keyId, sealed } = this.#keyring.seal(this.#uid, purpose, text);
    return `${keyId} ${Buffer.from(sealed).toString("base64")}`;
  }

  open(purpose: string, stored: string): string | undefined {
    const [keyId = "", base64 = ""] = stored.split(" ");
    return this.#keyring.open({ tenantUid: this.#uid, name: purpose, keyId, sealed: Buffer.from(base64, "base64") });
  }

  saveStep(run: string, step: Step): Statement {
    const { name, position, status, due_at, result, attempts } = step;
    const shown = maskStep(step, this.#secrets);
    let sealed: string | null = null;
    if (!isSame(shown, step)) {
      const original: SealedStep = { name, result, attempts, secrets: this.#foundIn(step) };
      sealed = this.seal(`step ${run} ${position}`, JSON.stringify(original));
    }
    const values = [run, shown.name, position, status, due_at, JSON.stringify(shown.attempts), shown.result, sealed];
    return { sql: SAVE_STEP, values };
  }

  /** The steps as they really were. The secrets of that time are hidden from then on, since the script may pass them on. */
  restoreSteps(run: string, stored: StoredStep[]): Step[] | Fault {
    const steps: Step[] = [];
    for (const { sealed, ...step } of stored) {
      const json = sealed ? this.open(`step ${run} ${step.position}`, sealed) : "{}";
      if (json === undefined) return UNSEALABLE;
      const { secrets, ...original }: Partial<SealedStep> = JSON.parse(json);
      if (secrets) this.add(secrets);
      steps.push({ ...step, ...original });
    }
    return steps;
  }

  #foundIn({ name, result, attempts }: Step): string[] {
    const errors = attempts.flatMap(({ error }) => Object.values(error ?? {}));
    const bytes = result.startsWith(WITH_BYTES) ? textsOf(result).map(fromBase64) : [];
    const text = [name, result, ...errors, ...bytes].join("\0");
    return Object.values(this.#secrets).filter((secret) => maskSecrets(text, { secret }) !== text);
  }
}

function isSame(a: Step, b: Step): boolean {
  return a.name === b.name && a.result === b.result && JSON.stringify(a.attempts) === JSON.stringify(b.attempts);
}

function maskStep(step: Step, secrets: Record<string, string>): Step {
  const mask = (text: string): string => maskSecrets(text, secrets);
  const maskFailure = ({ name, message, code, stack, members }: StepFailure): StepFailure => ({
    name: mask(name),
    message: mask(message),
    code: code && mask(code),
    stack: stack && mask(stack),
    members: members && maskJson(members, secrets),
  });
  const attempts = step.attempts.map((each) => (each.error ? { ...each, error: maskFailure(each.error) } : each));
  return { ...step, name: mask(step.name), result: maskJson(step.result, secrets), attempts };
}

function textsOf(json: string): string[] {
  return (json.match(TOKEN) ?? []).map((token) => (token[0] === '"' ? JSON.parse(token) : token));
}

function fromBase64(text: string): string {
  return Buffer.from(text, "base64").toString();
}

/** Masks many texts in one search. No secret holds U+0000, so none can reach from one text into the next. */
function findChanges(texts: string[], secrets: Record<string, string>): (string | undefined)[] {
  const plain = texts.map((text) => text.replaceAll("\0", "\ufffd"));
  const masked = maskSecrets(plain.join("\0"), secrets).split("\0");
  // A search that gives up hides all the rest as one.
  return plain.map((text, index) => (masked[index] === text ? undefined : (masked[index] ?? MASK)));
}

/** Strings are searched as they read, however they are escaped. A number that holds a secret becomes a string. */
function maskJson(json: string, secrets: Record<string, string>): string {
  if (json === "" || Object.keys(secrets).length === 0) return json;
  const texts = textsOf(json);
  const inText = findChanges(texts, secrets);
  const decoded = json.startsWith(WITH_BYTES) ? texts.map(fromBase64) : [];
  const inBytes = findChanges(decoded, secrets);
  let index = -1;
  const masked = json.replace(TOKEN, (token) => {
    const text = inText[++index];
    if (inBytes[index] !== undefined) return MASKED_JSON;
    return text === undefined ? token : JSON.stringify(text);
  });
  // A secret that is JSON itself may lie across several tokens.
  return maskSecrets(masked, secrets) === masked ? masked : MASKED_JSON;
}
