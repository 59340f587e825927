import type { Config } from "../../config/index.ts";
import { type Database, insertRows, transfer } from "../../store/index.ts";
import { KV_FORMAT, lock } from "./store.ts";

const COPIED_AT_ONCE = 100;

/** An entry that the cluster has already is newer, and stays. So a transfer that was cut short can be repeated. */
async function copySpace(space: string, from: Database, to: Database): Promise<number> {
  const sql = `SELECT * FROM mik_kv WHERE space = $1 AND key > $2 ORDER BY key LIMIT ${COPIED_AT_ONCE}`;
  let copied = 0;
  for (let rows = await from.read(sql, [space, Buffer.alloc(0)]); rows.length > 0; ) {
    const inserts = insertRows("mik_kv", rows, "ON CONFLICT DO NOTHING").map((insert) => ({
      ...insert,
      sql: `WITH added AS (${insert.sql} RETURNING bytes)
        UPDATE mik_kv_spaces SET bytes = bytes + (SELECT coalesce(sum(bytes), 0) FROM added) WHERE space = $1
        RETURNING (SELECT count(*) FROM added) AS added`,
    }));
    const results = await to.write([lock(space), ...inserts]);
    copied += results.flat().reduce((sum, { added }) => sum + Number(added), 0);
    rows = await from.read(sql, [space, rows.at(-1)?.key ?? null]);
  }
  return copied;
}

/** Copies the embedded entries into the cluster, and gives their number. Undefined if there is no embedded file. */
export function transferKv(config: Config): Promise<number | undefined> {
  return transfer(config, KV_FORMAT, async (from, to) => {
    let copied = 0;
    for (const { space } of await from.read<{ space: string }>("SELECT space FROM mik_kv_spaces")) {
      copied += await copySpace(space, from, to);
    }
    return copied;
  });
}
