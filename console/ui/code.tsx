import jsTokens, { type Token } from "js-tokens";
import type { ComponentChild, VNode } from "preact";
import { useMemo } from "preact/hooks";

/** Longer text is shown without colours, so that typing in it stays quick. */
const MAX_COLOURED_CHARS = 40_000;

const KEYWORDS = new Set(
  `as async await break case catch class const continue default delete do else export extends finally for from function
  if import in instanceof interface let new of return switch throw try type typeof var void while yield`.split(/\s+/),
);
const CONSTANTS = new Set(["true", "false", "null", "undefined"]);

function colourOf({ type, value }: Token, before: Token | undefined, after: Token | undefined): string | undefined {
  if (type.endsWith("Comment")) return "comment";
  if (type === "StringLiteral" && after?.value === ":") return "key";
  if (/String|Template|RegularExpression/.test(type)) return "string";
  if (type === "NumericLiteral" || CONSTANTS.has(value)) return "constant";
  if (KEYWORDS.has(value) && before?.value !== "." && after?.value !== ":") return "keyword";
  return type === "IdentifierName" && after?.value === "(" ? "key" : undefined;
}

/** TypeScript or JSON, as text nodes in coloured spans. */
export function useColours(text: string): ComponentChild[] {
  return useMemo(() => {
    if (text.length > MAX_COLOURED_CHARS) return [text];
    return [...jsTokens(text)].map((token, at, all) => {
      const colour = colourOf(token, all[at - 1], all[at + 1]);
      return colour ? <span class={`token-${colour}`}>{token.value}</span> : token.value;
    });
  }, [text]);
}

export function Code({ text }: { text: string }): VNode {
  return <pre class="code">{useColours(text)}</pre>;
}

export function Json({ value }: { value: unknown }): VNode {
  try {
    return <Code text={JSON.stringify(value ?? null, null, 2)} />;
  } catch {
    return <p class="muted">It nests too deep to be shown.</p>;
  }
}
