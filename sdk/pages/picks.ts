/** Checks what was submitted for a pick list, by the rules that the browser applies as it is filled in. */
import { isRecord, quote } from "./members.ts";
import type { PickedItem, PickItem, PickList } from "./types.ts";

export type Report = (field: string, message: string) => void;

const ENTRY_MEMBERS = ["id", "quantity", "scannedBarcodes", "targetQuantity"];

/** `used` has the barcodes that other items of the list were scanned with, and gains these. */
function scanFault(list: PickList, item: PickItem, scans: unknown, used: Set<string>): string | undefined {
  if (!Array.isArray(scans)) return "the scanned barcodes must be a list";
  if (scans.length > 0 && !list.supportedInputs.scanner) return "this list takes no scans";
  const known = new Set(item.barcodes);
  for (const scan of scans) {
    if (!known.has(scan)) return `${quote(scan)} is not one of its barcodes`;
    if (list.duplicateHandling === "rejectDuplicates" && used.has(scan)) return `${quote(scan)} was already scanned`;
    used.add(scan);
  }
  return undefined;
}

function quantityFault(list: PickList, item: PickItem, quantity: unknown, scans: unknown): string | undefined {
  if (typeof quantity !== "number" || !Number.isInteger(quantity) || quantity < 0 || quantity > item.targetQuantity) {
    return `the quantity must be a whole number from 0 to ${item.targetQuantity}`;
  }
  if (!Array.isArray(scans)) return undefined;
  if (quantity < scans.length) return "there are more scans than the quantity";
  return quantity > scans.length && !list.supportedInputs.manual ? "each one must be scanned" : undefined;
}

function entriesOf(given: unknown): unknown[] | undefined {
  if (!isRecord(given) || Object.keys(given).some((key) => key !== "items")) return undefined;
  const entries = given.items ?? [];
  return Array.isArray(entries) ? entries : undefined;
}

/** Gives every item, in the page's order. The result means nothing once a fault has been reported. */
export function checkPicks(list: PickList, given: unknown, report: Report): { items: PickedItem[] } {
  const entries = entriesOf(given ?? {});
  if (!entries) report(list.name, "Send a pick list as { items: [{ id, quantity, scannedBarcodes }] }.");
  const items = new Map<unknown, PickItem>(list.items.map((item) => [item.id, item]));
  const picked = new Map<PickItem, Pick<PickedItem, "quantity" | "scannedBarcodes">>();
  const used = new Set<string>();

  for (const [index, entry] of (entries ?? []).entries()) {
    const path = `${list.name}.items.${index}`;
    if (!isRecord(entry) || Object.keys(entry).some((key) => !ENTRY_MEMBERS.includes(key))) {
      report(path, "Send an item as { id, quantity, scannedBarcodes }.");
      continue;
    }
    const item = items.get(entry.id);
    if (!item || picked.has(item)) {
      report(`${path}.id`, item ? `${item.title} is listed twice.` : `No item has the id ${quote(entry.id)}.`);
      continue;
    }
    const scans = entry.scannedBarcodes ?? [];
    const ofQuantity = quantityFault(list, item, entry.quantity, scans);
    if (ofQuantity) report(`${path}.quantity`, `${item.title}: ${ofQuantity}.`);
    const ofScans = scanFault(list, item, scans, used);
    if (ofScans) report(`${path}.scannedBarcodes`, `${item.title}: ${ofScans}.`);
    picked.set(item, { quantity: entry.quantity as number, scannedBarcodes: scans as string[] });
  }

  return {
    items: list.items.map((item) => {
      const { quantity = 0, scannedBarcodes = [] } = picked.get(item) ?? {};
      return { id: item.id, quantity, targetQuantity: item.targetQuantity, scannedBarcodes };
    }),
  };
}
