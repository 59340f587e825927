// Fills a project's store with tenants before its gateway starts: with the compiler and the writes that uploads use.
import { join } from "node:path";
import { hashToken, newTenantToken } from "#gateway/admin/auth";
import { compileUpload } from "#gateway/compile/upload/compile";
import { openEmbedded } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { tenantStore } from "#gateway/tenants/store/index";
import { project } from "./servers.js";

const TENANTS_AT_ONCE = 50;

/** `tenants` maps ids to scripts, which map names to sources. Gives the project's folder. */
export async function projectWithTenants(tenants, files = {}) {
  const dir = await project(files);
  const database = openEmbedded({ server: { data: join(dir, ".mik") } }, TENANTS_FORMAT);
  const store = tenantStore(database);
  const waiting = Object.entries(tenants).values();

  async function addTenants() {
    for (const [id, scripts] of waiting) {
      const tenant = await store.tenants.create(id, hashToken(newTenantToken()));
      for (const [name, source] of Object.entries(scripts)) {
        const upload = { ...(await compileUpload({ name, source })), source, description: "" };
        await store.writes.put(tenant, name, upload, 100, "absent");
      }
    }
  }
  await Promise.all(Array.from({ length: TENANTS_AT_ONCE }, addTenants)).finally(() => database.close());
  return dir;
}
