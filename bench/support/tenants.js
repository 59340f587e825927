// Fills a project's store with tenants before its gateway starts: with the compiler and the writes that uploads use.
import { join } from "node:path";
import { hashToken, newTenantToken } from "#gateway/admin/auth";
import { compileUpload } from "#gateway/compile/upload/compile";
import { openEmbedded } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { tenantStore } from "#gateway/tenants/store/index";
import { project } from "./servers.js";

const TENANTS_AT_ONCE = 50;

/** Calls `use` with the store of the project in `dir`, and its database. */
export function withTenantStore(dir, use) {
  const database = openEmbedded({ server: { data: join(dir, ".mik") } }, TENANTS_FORMAT);
  return use(tenantStore(database), database).finally(() => database.close());
}

/** `tenants` maps ids to scripts, which map names to sources. `addMore` is called for each. Gives the project's folder. */
export async function projectWithTenants(tenants, files = {}, addMore = undefined) {
  const dir = await project(files);
  const waiting = Object.entries(tenants).values();

  async function addTenants(store) {
    for (const [id, scripts] of waiting) {
      const tenant = await store.tenants.create(id, hashToken(newTenantToken()));
      for (const [name, source] of Object.entries(scripts)) {
        const upload = { ...(await compileUpload({ name, source })), source, description: "" };
        await store.writes.put(tenant, name, upload, 100, "absent");
      }
      await addMore?.(store, tenant);
    }
  }
  await withTenantStore(dir, (store) => Promise.all(Array.from({ length: TENANTS_AT_ONCE }, () => addTenants(store))));
  return dir;
}
