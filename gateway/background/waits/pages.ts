/** Finds the pages that runs have opened, and takes their submissions. */
import pLimit, { type LimitFunction } from "p-limit";
import { checkSubmission, describeErrors, toErrors } from "../../../sdk/pages/submission.ts";
import type { Page, PageError, Submission } from "../../../sdk/pages/types.ts";
import { type Fault, overloaded } from "../../core/fault.ts";
import { refuseValue } from "../../core/stored-value.ts";
import type { Value } from "../../store/index.ts";
import { ReplayLease } from "../lease.ts";
import type { EngineParts } from "../parts.ts";
import { findRun } from "../store/queries.ts";
import { PLATFORM_TABLES, type Run, type Tables, TENANT_TABLES, tablesOf } from "../store/run.ts";
import type { Workload } from "../worker.ts";
import { answerWait } from "./answers.ts";
import { IS_OPEN, isOpen, SUMMARY, type Wait, type WaitSummary } from "./store.ts";

/** Submissions of one page are checked one at a time, since each may replay its script. */
const MAX_WAITING_SUBMISSIONS = 32;
const MAX_DETAIL_CHARS = 500;

export const NO_PAGE: Fault = {
  code: "NOT_FOUND",
  detail: "This page is not open. It has been submitted, or is no longer needed.",
};
const SUBMITTED: Fault = { code: "CONFLICT", detail: "The page has been submitted already." };
const NOT_CHECKED: Fault = {
  code: "SCRIPT_ERROR",
  detail: "The script could not check the submission, which was not stored. The cause is in the log.",
};

export interface FoundPage {
  run: Run;
  wait: Wait;
  /** Undefined unless it is open. */
  page: Page | undefined;
}

export type ListedPage = WaitSummary & Pick<Run, "target" | "tenant">;

/** Why a page that is not open takes no submission. */
export function whyClosed(found: FoundPage | undefined): Fault {
  return found?.wait.answered_at ? SUBMITTED : NO_PAGE;
}

function invalid(errors: PageError[]): Fault {
  return { code: "BAD_REQUEST", detail: describeErrors(errors).slice(0, MAX_DETAIL_CHARS), members: { errors } };
}

export class Pages {
  readonly #parts: EngineParts;
  readonly #workloadOf: (run: Run) => Workload;
  /** By token, for the pages that have a submission under way. */
  readonly #turns = new Map<string | null, { inTurn: LimitFunction; size: number }>();

  constructor(parts: EngineParts, workloadOf: (run: Run) => Workload) {
    this.#parts = parts;
    this.#workloadOf = workloadOf;
  }

  async byToken(token: string): Promise<FoundPage | undefined> {
    const find = (tables: Tables): Promise<FoundPage | undefined> => this.#find(tables, "token = $1", [token]);
    return (await find(PLATFORM_TABLES)) ?? find(TENANT_TABLES);
  }

  byName(run: Run, name: string): Promise<FoundPage | undefined> {
    return this.#find(tablesOf(run), "run = $1 AND name = $2 AND kind = 'page'", [run.id, name], run);
  }

  /** The open ones, newest run first. `before` is the place of the last that the caller has. */
  async list(limit: number, before?: Pick<Wait, "run" | "position">, tenantUid?: string): Promise<ListedPage[]> {
    const values: Value[] = [limit, before?.run ?? "g", before?.position ?? 0];
    const found = (tenantUid ? [TENANT_TABLES] : [PLATFORM_TABLES, TENANT_TABLES]).map(({ runs, waits }) => {
      const ofRun = (column: string): string => `(SELECT ${column} FROM ${runs} WHERE id = run) AS ${column}`;
      const columns = [SUMMARY, ofRun("target"), ...(runs === TENANT_TABLES.runs ? [ofRun("tenant")] : [])];
      const owned = tenantUid ? "AND tenant_uid = $4" : "";
      return this.#parts.database.read<ListedPage>(
        `SELECT ${columns} FROM ${waits} WHERE kind = 'page' AND ${IS_OPEN} ${owned} AND (run, position) < ($2, $3)
          ORDER BY run DESC, position DESC LIMIT $1`,
        tenantUid ? [...values, tenantUid] : values,
      );
    });
    const newestFirst = (a: ListedPage, b: ListedPage): number =>
      a.run === b.run ? b.position - a.position : a.run < b.run ? 1 : -1;
    return (await Promise.all(found)).flat().sort(newestFirst).slice(0, limit);
  }

  /** Gives the submission as the script gets it, if it is the first that is valid. `by` is recorded with it. */
  async submit({ run, wait }: FoundPage, given: unknown, by: object): Promise<Submission | Fault> {
    const turns = this.#turns.get(wait.token) ?? { inTurn: pLimit(1), size: 0 };
    if (turns.size >= MAX_WAITING_SUBMISSIONS) return overloaded("The page has too many submissions to check.");
    this.#turns.set(wait.token, turns);
    turns.size++;
    try {
      return await turns.inTurn(() => this.#submit(run, wait, given, by));
    } finally {
      if (--turns.size === 0) this.#turns.delete(wait.token);
    }
  }

  async #submit(run: Run, { token }: Wait, given: unknown, by: object): Promise<Submission | Fault> {
    const read = (): Promise<FoundPage | undefined> => this.#find(tablesOf(run), "token = $1", [token]);
    const found = await read();
    if (!found?.page) return whyClosed(found);
    const submission = checkSubmission(found.page, given);
    if ("errors" in submission) return invalid(submission.errors);
    const result = JSON.stringify(submission);
    const refusal = refuseValue("A submission", result) ?? (await this.#validate(found, submission));
    if (!refusal && (await answerWait(this.#parts, run, [found.wait], { result, by }))) return submission;
    // A replay fails too if another gateway has taken a submission meanwhile.
    const since = await read();
    return since?.page && refusal ? refusal : whyClosed(since);
  }

  /** `validate` is a function inside the script, so the script is replayed as far as the page. Nothing of that is stored. */
  async #validate({ run, wait, page }: FoundPage, submission: Submission): Promise<Fault | undefined> {
    if (!wait.validates) return undefined;
    const lease = new ReplayLease(run, this.#parts, { position: wait.position, submission });
    const { error } = await this.#workloadOf(run)
      .attempt(lease)
      .finally(() => lease.close());
    const { returned, isAnswered } = lease.check;
    if (!isAnswered && !error) return overloaded("The script cannot check the submission at present.");
    try {
      if (returned === undefined) return this.#notChecked(run, error?.message ?? "it threw");
      const errors = toErrors(JSON.parse(returned), page as Page);
      return errors.length > 0 ? invalid(errors) : undefined;
    } catch (thrown) {
      return this.#notChecked(run, (thrown as Error).message);
    }
  }

  #notChecked({ id, kind, target, tenant }: Run, cause: string): Fault {
    this.#parts.log.error({ requestId: id, [kind]: target, tenant }, "A page's validate gave no verdict: %s", cause);
    return NOT_CHECKED;
  }

  async #find(tables: Tables, condition: string, values: Value[], known?: Run): Promise<FoundPage | undefined> {
    const { database } = this.#parts;
    const [wait] = await database.read<Wait>(`SELECT * FROM ${tables.waits} WHERE ${condition}`, values);
    const run = wait && (known ?? (await findRun(database, wait.run)));
    if (!wait || !run) return undefined;
    return { run, wait, page: isOpen(wait) && run.ended_at === null ? JSON.parse(wait.page as string) : undefined };
  }
}
