/** For each name, the names that it leads to. Those that are no key lead nowhere. */
export type Graph = Map<string, string[]>;

/** With each arrow turned round. */
export function reversed(graph: Graph): Graph {
  const sources = new Map([...graph.keys()].map((name): [string, string[]] => [name, []]));
  for (const [name, targets] of graph) for (const target of targets) sources.get(target)?.push(name);
  return sources;
}

/** `starts`, and all that they lead to. Nothing here recurses, since a chain may be as long as the schema. */
export function reachedFrom(graph: Graph, starts: string[]): Set<string> {
  const reached = new Set(starts);
  for (const name of reached) for (const target of graph.get(name) ?? []) reached.add(target);
  return reached;
}

/** The names from which a cycle can be reached. */
export function reachingCycles(graph: Graph): Set<string> {
  const sources = reversed(graph);
  const open = new Map([...graph].map(([name, targets]) => [name, targets.filter((each) => graph.has(each)).length]));
  const ends = [...graph.keys()].filter((name) => open.get(name) === 0);
  for (const end of ends) {
    open.delete(end);
    for (const name of sources.get(end) ?? []) {
      const left = (open.get(name) as number) - 1;
      open.set(name, left);
      if (left === 0) ends.push(name);
    }
  }
  return new Set(open.keys());
}

/** Cycles that share no name, each with its first name again at the end. There is one at least if the graph has any. */
export function findCycles(graph: Graph): string[][] {
  const stuck = reachingCycles(graph);
  const visited = new Set<string>();
  return [...stuck].flatMap((start) => {
    const trail: string[] = [];
    let name = start;
    for (; !visited.has(name); name = graph.get(name)?.find((next) => stuck.has(next)) as string) {
      visited.add(name);
      trail.push(name);
    }
    return trail.includes(name) ? [[...trail.slice(trail.indexOf(name)), name]] : [];
  });
}
