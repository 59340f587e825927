/** The rules for one input's value, which hold for its default too. The messages are for the person at the page. */
import type { DateInput, NumberInput, PageField, PickList, TextInput } from "./types.ts";

export type Input = Exclude<PageField, PickList>;

/** For a text input that sets no `maxLength`. */
export const DEFAULT_MAX_LENGTH = 10_000;

export function isBlank(value: unknown): boolean {
  return value === undefined || value === null || (typeof value === "string" && value.trim() === "");
}

/** Whether this is a day of the calendar, written `2030-01-31`. */
export function isDay(value: unknown): value is string {
  if (typeof value !== "string" || !/^(?!0000)\d{4}-\d\d-\d\d$/.test(value)) return false;
  return new Date(value).toJSON()?.startsWith(value) === true;
}

function characters(count: number): string {
  return count === 1 ? "1 character" : `${count} characters`;
}

function textFault(input: TextInput, value: unknown): string | undefined {
  const { minLength = 0, maxLength = DEFAULT_MAX_LENGTH } = input;
  if (typeof value !== "string") return "Enter text.";
  if (value.length < minLength) return `Enter at least ${characters(minLength)}.`;
  if (value.length > maxLength) return `Enter at most ${characters(maxLength)}.`;
  return !input.multiline && /[\r\n]/.test(value) ? "Enter a single line." : undefined;
}

function numberFault({ min, max, integer }: NumberInput, value: unknown): string | undefined {
  if (typeof value !== "number" || !Number.isFinite(value)) return "Enter a number.";
  if (integer && !Number.isSafeInteger(value)) return "Enter a whole number.";
  if (min !== undefined && value < min) return `Enter ${min} or more.`;
  return max !== undefined && value > max ? `Enter ${max} or less.` : undefined;
}

function dateFault({ min, max }: DateInput, value: unknown): string | undefined {
  if (!isDay(value)) return "Enter a real date, such as 2030-01-31.";
  if (min !== undefined && value < min) return `Enter ${min} or later.`;
  return max !== undefined && value > max ? `Enter ${max} or earlier.` : undefined;
}

/** What is wrong with a value that is not empty, if anything. */
export function faultOf(input: Input, value: unknown): string | undefined {
  switch (input.type) {
    case "input.text":
      return textFault(input, value);
    case "input.number":
      return numberFault(input, value);
    case "input.date":
      return dateFault(input, value);
    case "input.boolean":
      return typeof value === "boolean" ? undefined : "Choose true or false.";
    case "select":
      return input.options.some((option) => option.value === value) ? undefined : "Choose one of the options.";
  }
}
