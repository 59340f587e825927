/**
 * QuickJS shares the layout of objects with the same members, but only while one that has it is alive, and it reaches a
 * layout one member at a time. So after a reset it would build each anew, several times over for one request.
 */
const kept: object[] = [];

/** Keeps the layouts of object literals alive, each given as its members in order. Call it before the snapshot. */
export function keepShapes(...literals: string[]): void {
  for (const literal of literals) {
    const members = literal.split(" ").map((name) => [name, 0]);
    for (let count = 1; count <= members.length; count++) kept.push(Object.fromEntries(members.slice(0, count)));
  }
  // A function, between getting its length and its name.
  kept.push(Object.create(Function.prototype, { length: { configurable: true } }));
}
