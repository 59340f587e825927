/** A piece of a WHERE clause, which can stand beside AND or OR as it is. */
export interface Condition {
  text: string;
  /** Whether its form alone, whatever the data, makes it match every row or none. */
  matches: "all" | "none" | "some";
}

function join(parts: Condition[], word: "AND" | "OR"): Condition {
  const [neutral, decisive] = word === "AND" ? (["all", "none"] as const) : (["none", "all"] as const);
  if (parts.length <= 1) return parts[0] ?? { text: word === "AND" ? "1 = 1" : "1 = 0", matches: neutral };
  const text = `(${parts.map((part) => part.text).join(` ${word} `)})`;
  if (parts.some(({ matches }) => matches === decisive)) return { text, matches: decisive };
  return { text, matches: parts.every(({ matches }) => matches === neutral) ? neutral : "some" };
}

export function condition(text: string): Condition {
  return { text, matches: "some" };
}

export function allOf(parts: Condition[]): Condition {
  return join(parts, "AND");
}

export function anyOf(parts: Condition[]): Condition {
  return join(parts, "OR");
}

/** Exactly the other rows. SQL's own NOT would leave those with a null on neither side. */
export function opposite({ text, matches }: Condition): Condition {
  return { text: `(${text}) IS NOT TRUE`, matches: matches === "some" ? "some" : matches === "all" ? "none" : "all" };
}
