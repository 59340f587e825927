/** Hides secrets in text. A tenant chooses both, so the work is bounded by the text's length whatever they are. */

export const MASK = "[secret]";
/** A text may have been cut in the middle of a secret. This much of one, at an end or before `…`, is hidden too. */
const MIN_PART_CHARS = 8;
/** The comparisons that a search may make. Only a text and secrets that were made to be alike need more. */
const STEPS = { base: 4096, forEachChar: 8 };

/** A node of a radix tree of the spellings to look for. All that lie below it begin as `form` does, for `length` characters. */
interface Branch {
  form: string;
  length: number;
  /** Whether a spelling ends here. */
  isWhole: boolean;
  next: Tree;
}

/** By the code of the next character. */
type Tree = Map<number, Branch>;

const trees = new WeakMap<object, Tree>();

/** As it is written, and as JSON, a URL or a form would spell it. */
function spellings(secret: string): string[] {
  const inForm = new URLSearchParams([["", secret]]).toString().slice(1);
  return [
    secret,
    secret.trim(),
    JSON.stringify(secret).slice(1, -1),
    encodeURIComponent(secret),
    encodeURI(secret),
    inForm,
  ];
}

/** How far `text`, read from `at`, agrees with `form`. It is known to for `from` characters. */
function commonLength(text: string, at: number, form: string, from: number, most = form.length): number {
  let length = from;
  while (length < most && text.charCodeAt(at + length) === form.charCodeAt(length)) length++;
  return length;
}

/** `forms` are sorted, and agree for `from` characters. */
function grow(forms: string[], from: number): Tree {
  const groups = new Map<number, string[]>();
  for (const form of forms.filter(({ length }) => length > from)) {
    const group = groups.get(form.charCodeAt(from)) ?? [];
    group.push(form);
    groups.set(form.charCodeAt(from), group);
  }
  const tree: Tree = new Map();
  for (const [code, group] of groups) {
    const form = group[0] as string;
    const length = commonLength(group.at(-1) as string, 0, form, from);
    tree.set(code, { form, length, isWhole: length === form.length, next: grow(group, length) });
  }
  return tree;
}

function treeOf(secrets: Record<string, string>): Tree {
  const known = trees.get(secrets);
  if (known) return known;
  const tree = grow([...new Set(Object.values(secrets).flatMap(spellings))].sort(), 0);
  trees.set(secrets, tree);
  return tree;
}

/** Secrets that touch or overlap become one mask. If the search runs out of steps, so does the rest of the text. */
export function maskSecrets(text: string, secrets: Record<string, string>): string {
  const tree = treeOf(secrets);
  if (tree.size === 0) return text;
  let stepsLeft = STEPS.base + STEPS.forEachChar * text.length;
  let [masked, hiddenTo] = ["", 0];
  for (let at = 0; at < text.length && hiddenTo < text.length; at++) {
    let agreed = 0;
    let hidden = 0;
    for (let branch = tree.get(text.charCodeAt(at)); branch; branch = branch.next.get(text.charCodeAt(at + agreed))) {
      agreed = commonLength(text, at, branch.form, agreed, branch.length);
      if (agreed < branch.length) break;
      if (branch.isWhole) hidden = agreed;
    }
    if (agreed >= MIN_PART_CHARS && (text[at + agreed] ?? "…") === "…") hidden = agreed;
    stepsLeft -= agreed;
    if (stepsLeft < 0) hidden = text.length - at;
    if (hidden === 0) continue;
    if (at > hiddenTo || masked === "") masked += text.slice(hiddenTo, at) + MASK;
    hiddenTo = Math.max(hiddenTo, at + hidden);
  }
  return masked + text.slice(hiddenTo);
}
