import { ApiError } from "../api/client.ts";

/** The value that was typed into a field for JSON. Undefined if it is empty. */
export function parseInput(json: string): unknown {
  try {
    return json.trim() === "" ? undefined : JSON.parse(json);
  } catch (thrown) {
    throw new ApiError({ status: 400, detail: `The input is not JSON: ${(thrown as SyntaxError).message}.` });
  }
}
