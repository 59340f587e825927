/**
 * QuickJS shares the layout of objects with the same members, but only while one that has it is alive, and it reaches a
 * layout one member at a time. So after a reset it would build each anew, several times over for one request.
 */
const kept: object[] = [];

/** The object literals of a typical request, each as its members in order. */
const LITERALS = [
  "sizeBytes maxJsonBytes contentType shape payload",
  "path",
  "method path body",
  "service method args",
  "name toError",
  "waiter message",
  "question json body",
  "tag val",
  "columns rows changes",
  "port read resolve reject",
  "status headers body",
  "status headers payload",
  "headers payload",
  "value body",
  "payload contentType",
  "content-type",
];

/** Keeps their layouts alive. Call it before the snapshot. */
export function keepShapes(): void {
  for (const literal of LITERALS) {
    const members = literal.split(" ").map((name) => [name, 0]);
    for (let count = 1; count <= members.length; count++) kept.push(Object.fromEntries(members.slice(0, count)));
  }
  // A function, between getting its length and its name.
  kept.push(Object.create(Function.prototype, { length: { configurable: true } }));
}
