/** Finds the faults of a submission: first by the page's own rules, then in what the script's `validate` returned. */
import { faultOf, type Input, isBlank } from "./inputs.ts";
import { isRecord, quote } from "./members.ts";
import { checkPicks, type Report } from "./picks.ts";
import type { FieldValue, Page, PageError, Submission } from "./types.ts";

const MAX_ERRORS = 100;
const MAX_FIELD_LENGTH = 200;
const MAX_MESSAGE_LENGTH = 1000;

function bounded(field: string, message: string): PageError {
  return { field: field.slice(0, MAX_FIELD_LENGTH), message: message.slice(0, MAX_MESSAGE_LENGTH) };
}

function checkInput(input: Input, given: unknown, report: Report): FieldValue {
  const isBoolean = input.type === "input.boolean";
  if (isBoolean ? (given ?? false) === false : isBlank(given)) {
    if (input.required) report(input.name, isBoolean ? "This must be checked." : "This is required.");
    return isBoolean ? false : null;
  }
  const fault = faultOf(input, given);
  if (fault) report(input.name, fault);
  return given as FieldValue;
}

function checkAction({ actions }: Page, given: unknown, report: Report): string {
  const values = actions.map(({ value }) => value);
  const wanted = given ?? (values.length === 1 ? values[0] : undefined);
  const action = values.find((value) => value === wanted);
  if (action === undefined) report("", `Choose one of the actions: ${values.join(", ")}.`);
  return action ?? "";
}

/** `given` is a client's `{ action, values }`. The result has a value for each field of the page, and no other. */
export function checkSubmission(page: Page, given: unknown): Submission | { errors: PageError[] } {
  const sent = isRecord(given) ? (given.values ?? {}) : undefined;
  if (!isRecord(given) || !isRecord(sent) || Object.keys(given).some((key) => key !== "action" && key !== "values")) {
    return { errors: [{ field: "", message: "Send { action, values }, where values is an object." }] };
  }
  const errors: PageError[] = [];
  const report: Report = (field, message) => {
    if (errors.length < MAX_ERRORS) errors.push(bounded(field, message));
  };

  const action = checkAction(page, given.action, report);
  const values = new Map<string, FieldValue>();
  for (const field of page.content) {
    if (!("name" in field)) continue;
    const value = Object.hasOwn(sent, field.name) ? sent[field.name] : undefined;
    values.set(
      field.name,
      field.type === "pickList" ? checkPicks(field, value, report) : checkInput(field, value, report),
    );
  }
  for (const name of Object.keys(sent)) {
    if (!values.has(name)) report(name, `This page has no field ${quote(name)}.`);
  }
  return errors.length > 0 ? { errors } : { action, values: Object.fromEntries(values) };
}

function toError(field: unknown, message: unknown): PageError {
  if (typeof field === "string" && typeof message === "string" && message !== "") return bounded(field, message);
  throw new TypeError(
    "validate() must return nothing, a boolean, a message, { [field]: message } or a list of { field, message }",
  );
}

function fromEntry(entry: unknown): PageError {
  return isRecord(entry) ? toError(entry.field ?? "", entry.message) : toError("", entry);
}

function isOneEntry(returned: Record<string, unknown>): boolean {
  return Object.keys(returned).length === 2 && typeof returned.field === "string" && "message" in returned;
}

/** The faults in what `validate` returned, after JSON. What cannot be understood is a `TypeError`, and so never valid. */
export function toErrors(returned: unknown, { content }: Pick<Page, "content">): PageError[] {
  if (returned === undefined || returned === null || returned === true || returned === "") return [];
  if (returned === false) return [{ field: "", message: "This was not accepted. Check what you entered." }];
  if (Array.isArray(returned)) return returned.filter(Boolean).slice(0, MAX_ERRORS).map(fromEntry);
  if (!isRecord(returned) || isOneEntry(returned)) return [fromEntry(returned)];
  // `{ ok: false }` is meant as a refusal, and would otherwise read as a field that has no fault.
  const isField = (name: string): boolean => content.some((each) => "name" in each && each.name === name);
  const flag = ["ok", "valid", "isValid", "success"].find((name) => returned[name] === false && !isField(name));
  if (flag) throw new TypeError(`validate() returned { ${flag}: false }. Return a message, or { [field]: message }`);
  const faults = Object.entries(returned).filter(([, message]) => message);
  return faults.slice(0, MAX_ERRORS).map(([field, message]) => toError(field, message));
}

/** The faults as one text. */
export function describeErrors(errors: PageError[]): string {
  return errors.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join(" ");
}
