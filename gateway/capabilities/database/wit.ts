import type { HostDatabase } from "../../../sdk/data/host.ts";
import type { Scope } from "../../sandbox/component/capability.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import { askService } from "../services/ask.ts";
import type { QueryAnswer } from "./service.ts";
import type { Shortcut } from "./sqlite/shortcut.ts";
import { takeShortcut } from "./sqlite/shortcut-reader.ts";

const MAX_SHORTCUTS = 200;

/** Each came with an answer to this guest, so its grant has been checked. */
const shortcutsOf = new WeakMap<Guest, Map<string, Shortcut>>();

export function createQuery(scope: Scope): HostDatabase["query"] {
  const shortcuts = shortcutsOf.get(scope.guest) ?? new Map<string, Shortcut>();
  shortcutsOf.set(scope.guest, shortcuts);

  return (service, within, sql, params) => {
    const key = `${service.length} ${service}${sql}`;
    const shortcut = within === undefined ? shortcuts.get(key) : undefined;
    const rows = shortcut && scope.call.budget.check() && takeShortcut(shortcut, params);
    if (rows) return rows;
    if (shortcut) shortcuts.delete(key);

    const answer = askService<QueryAnswer>(scope, "database", service, "query", [within, sql, params]);
    if (answer.shortcut) {
      if (shortcuts.size >= MAX_SHORTCUTS) shortcuts.clear();
      shortcuts.set(key, answer.shortcut);
    }
    return answer;
  };
}
