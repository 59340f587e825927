import jsTokens from "js-tokens";

const MAX_CHARS = 200_000;
const MAX_INDENTS = 20;

/** Lays JSON out without parsing it, which would round large numbers and drop repeated keys. */
export function indentJson(json: string): string {
  if (json.length > MAX_CHARS || !/^[[{]/.test(json) || json.trim().includes("\n")) return json;
  const tokens = [...jsTokens(json)].filter(({ type }) => type !== "WhiteSpace").map(({ value }) => value);
  const opens = (token: string | undefined): boolean => token === "{" || token === "[";
  const closes = (token: string | undefined): boolean => token === "}" || token === "]";
  let depth = 0;
  const newLine = (change: number): string => {
    depth += change;
    return `\n${"  ".repeat(Math.min(Math.max(depth, 0), MAX_INDENTS))}`;
  };
  const laidOut = tokens.map((token, at) => {
    if (opens(token) && !closes(tokens[at + 1])) return token + newLine(1);
    if (closes(token) && !opens(tokens[at - 1])) return newLine(-1) + token;
    return token === "," ? token + newLine(0) : token === ":" ? ": " : token;
  });
  return laidOut.join("");
}
