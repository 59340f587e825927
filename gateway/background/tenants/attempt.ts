/** One attempt at a tenant's run. It differs from the platform's in whose script it finds, and in what it may store. */
import { COMPILER } from "../../compile/upload/script.ts";
import { type Fault, isFault, withoutHostFrames } from "../../core/fault.ts";
import type { Target, Version } from "../../invoke/target.ts";
import { endAttempt, errorOf, eventOf, type NextState, nextState, postponed } from "../attempt.ts";
import { hashOf } from "../bundles.ts";
import { noLongerOpen } from "../events.ts";
import { Journal } from "../journal.ts";
import type { Lease } from "../lease.ts";
import type { EngineParts } from "../parts.ts";
import { contextOf } from "../scope.ts";
import { readSteps } from "../store/queries.ts";
import type { OfTenant, Run, RunError } from "../store/run.ts";
import type { Workload } from "../worker.ts";
import type { LinkedTenants, RunOwner } from "./link.ts";
import { Secrecy } from "./secrecy.ts";
import { MAX_TENANT_BYTES } from "./store.ts";

/** With one slot, a single tenant's slow run would hold up all the others. */
const MIN_SLOTS = 2;

const OVERFULL: RunError = {
  code: "QUOTA_EXCEEDED",
  message: `The run cannot wait, since the tenant's unfinished runs store ${(2 * MAX_TENANT_BYTES) / 2 ** 20} MB already.`,
};

export function tenantWorkload(parts: EngineParts): Workload {
  return {
    queue: parts.tenantQueue,
    slots: Math.max(parts.config.runs.max_concurrent, MIN_SLOTS),
    attempt: async (lease) => new TenantAttempt(lease, parts, await parts.tenants.service()).run(),
  };
}

class TenantAttempt {
  readonly #lease: Lease;
  readonly #run: OfTenant<Run>;
  readonly #parts: EngineParts;
  readonly #service: LinkedTenants;
  readonly #secrecy: Secrecy;

  constructor(lease: Lease, parts: EngineParts, service: LinkedTenants) {
    this.#lease = lease;
    this.#run = lease.run as OfTenant<Run>;
    this.#parts = parts;
    this.#service = service;
    this.#secrecy = new Secrecy(service.keyring, this.#run.tenant_uid);
  }

  async run(): Promise<NextState> {
    const { cancellation } = this.#lease;
    const tenant = await this.#findTenant();
    // The queue removes the runs of a tenant that has gone, when it meets one.
    if (!tenant || tenant.deleted) return postponed(0);
    tenant.inFlight.add(cancellation);
    try {
      const next = this.#maskSecrets(await this.#attempt(tenant));
      if (tenant.deleted) return postponed(0);
      if (this.#lease.interruption !== "lost" && !this.#lease.check) this.#logFailure(tenant, next);
      return next;
    } finally {
      tenant.inFlight.delete(cancellation);
    }
  }

  /** A script that seems to be missing may have been uploaded through another gateway just now. */
  async #findTenant(): Promise<RunOwner | undefined> {
    const { directory } = this.#service;
    const { id, target, tenant, tenant_uid: uid } = this.#run;
    const known = await directory.of({ id: tenant, uid });
    if (!known || known.findScript(target, id)) return known;
    directory.changed(tenant);
    return directory.of({ id: tenant, uid });
  }

  async #attempt(tenant: RunOwner): Promise<NextState> {
    const { config, tenantBundles, scriptPool } = this.#parts;
    const { id, event, target: name, version: pinned } = this.#run;
    const target = tenant.findScript(name, id);
    if (!target) return failed("SCRIPT_NOT_FOUND", `The tenant has deleted the script "${name}".`);
    if (event && !config.events[event]?.tenants) return failed("FORBIDDEN", noLongerOpen(event));
    const current = await target.open();
    if (pinned === null || (!isFault(current) && hashOf(current) === pinned)) {
      return isFault(current) ? this.#refused(current) : this.#runVersion(target, current);
    }
    const [bundle, secrets] = await Promise.all([tenantBundles.read(this.#run, this.#secrecy), tenant.readSecrets()]);
    if (isFault(bundle)) return this.#refused(bundle);
    if (isFault(secrets)) return this.#refused(secrets);
    const compiled = { compiler: COMPILER, code: bundle.source, sourceMap: bundle.sourceMap };
    const old = tenant.restore(name, compiled, secrets.values);
    return this.#runVersion(old.target, old.version).finally(() => scriptPool.forget(old.version.guest));
  }

  /** What becomes of a run whose script could not be started. */
  #refused(fault: Fault): NextState {
    const lease = this.#lease;
    if (fault.code === "CONFLICT") return { status: "failed", error: errorOf(fault) };
    return nextState(
      { lease, journal: new Journal(lease, [], this.#parts), triggers: [], config: this.#parts.config },
      fault,
    );
  }

  /** It has no `triggers`: those of its event are the platform's, and must not carry what a tenant has written. */
  async #runVersion(target: Target, version: Version): Promise<NextState> {
    const [lease, run, secrecy] = [this.#lease, this.#run, this.#secrecy];
    const { config, database, tenantBundles, intake, invoker } = this.#parts;
    secrecy.add(Object.values(version.guest.secrets));
    const stored = run.attempt > 1 ? (await readSteps(database, [run])).get(run.id) : undefined;
    const earlier = secrecy.restoreSteps(run.id, stored ?? []);
    if (isFault(earlier)) return this.#refused(earlier);
    const journal = new Journal(lease, earlier, this.#parts, {
      saveStep: (step) => secrecy.saveStep(run.id, step),
      mask: (text) => secrecy.mask(text),
      maskJson: (json) => secrecy.maskJson(json),
    });
    lease.keepVersion = () => tenantBundles.keep(version, run, secrecy);
    const context = contextOf(lease, journal, version, this.#parts);
    const reply = await endAttempt(lease, journal, await invoker.call(target, eventOf(run, undefined), context));
    const next = nextState({ lease, journal, triggers: [], config }, reply);
    if (next.status === "completed") return { ...next, version: hashOf(version) };
    const hasGrown =
      (next.status === "queued" || next.status === "waiting") && (journal.progress > 0 || lease.hasWaits);
    return hasGrown && (await intake.tenants.isOverfull(run.tenant_uid)) ? { status: "failed", error: OVERFULL } : next;
  }

  #maskSecrets(next: NextState): NextState {
    const secrecy = this.#secrecy;
    const { result, error } = next;
    return {
      ...next,
      result: result && secrecy.maskJson(result),
      error: error && {
        code: error.code,
        message: secrecy.mask(error.message),
        step: error.step && secrecy.mask(error.step),
        stack: error.stack && secrecy.mask(withoutHostFrames(error.stack)),
      },
    };
  }

  #logFailure(tenant: RunOwner, { status, error }: NextState): void {
    if (!error) return;
    const line = { requestId: this.#run.id, script: this.#run.target, code: error.code };
    if (status === "failed") tenant.hear({ ...line, level: "error", message: `The run failed: ${error.message}` });
    else tenant.hear({ ...line, level: "warn", message: `The run will be retried: ${error.message}` });
  }
}

function failed(code: string, message: string): NextState {
  return { status: "failed", error: { code, message } };
}
