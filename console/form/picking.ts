/** What scans and buttons do to a pick list. They keep to the rules by which the gateway checks its submission. */
import type { PickItem, PickList } from "../api/types.ts";

/** An item and its progress. It never changes, so a row is drawn again only when it has been replaced. */
export interface Line {
  readonly item: PickItem;
  readonly quantity: number;
  /** One entry for each scan that counts, and so never more than `quantity`. */
  readonly scannedBarcodes: readonly string[];
}

/** Why a scan does not count. */
export type Refusal = "unknown" | "repeated" | "surplus";

/** `at` is the place of the item that the barcode belongs to. */
export type Scan = { refusal: "unknown" } | { refusal?: Exclude<Refusal, "unknown">; at: number; line: Line };

export function emptyLine(item: PickItem): Line {
  return { item, quantity: 0, scannedBarcodes: [] };
}

export function isComplete({ item, quantity }: Line): boolean {
  return quantity >= item.targetQuantity;
}

/** A barcode that several items share goes to the first that is short. If it counts, `line` is that item's new line. */
export function scan(list: PickList, lines: readonly Line[], code: string): Scan {
  const owners = lines.flatMap((line, at) => (line.item.barcodes.includes(code) ? [{ at, line }] : []));
  const last = owners.at(-1);
  if (!last) return { refusal: "unknown" };
  const earlier = owners.find(({ line }) => line.scannedBarcodes.includes(code));
  if (earlier && list.duplicateHandling === "rejectDuplicates") return { ...earlier, refusal: "repeated" };
  const short = owners.find(({ line }) => !isComplete(line));
  if (!short) return { ...last, refusal: "surplus" };
  const { item, quantity, scannedBarcodes } = short.line;
  return { at: short.at, line: { item, quantity: quantity + 1, scannedBarcodes: [...scannedBarcodes, code] } };
}

/** Minus takes back what was added by hand first, and then the latest scan. */
export function adjust({ item, quantity: before, scannedBarcodes }: Line, by: number): Line {
  const quantity = Math.max(0, Math.min(before + by, item.targetQuantity));
  return { item, quantity, scannedBarcodes: scannedBarcodes.slice(0, quantity) };
}

/** Rebuilds the lines from stored ones, which may hold anything. Whatever breaks a rule is left out. */
export function restoreLines(list: PickList, stored: unknown): Line[] {
  const { scanner, manual } = list.supportedInputs;
  const byId = new Map(Array.isArray(stored) ? stored.map((each) => [each?.id, each]) : []);
  const seen = new Set<string>();
  return list.items.map((item) => {
    const { quantity, scannedBarcodes: codes } = byId.get(item.id) ?? {};
    const scannedBarcodes: string[] = [];
    for (const code of scanner && Array.isArray(codes) ? codes : []) {
      if (!item.barcodes.includes(code) || seen.has(code) || scannedBarcodes.length >= item.targetQuantity) continue;
      if (list.duplicateHandling === "rejectDuplicates") seen.add(code);
      scannedBarcodes.push(code);
    }
    const byHand = manual && Number.isInteger(quantity) ? Math.max(0, quantity - scannedBarcodes.length) : 0;
    return adjust({ item, quantity: scannedBarcodes.length, scannedBarcodes }, byHand);
  });
}
