import { z } from "zod";
import { isFault } from "../../core/fault.ts";
import { untilSeenEverywhere } from "../../tenants/changes.ts";
import { secretName } from "../../tenants/names.ts";
import { MAX_SECRET_BYTES } from "../../tenants/secrets.ts";
import type { TenantService } from "../../tenants/service.ts";
import { type Endpoint, endpoint, type Input } from "../endpoint.ts";
import { audit, tenantEndpoint, tenantParams } from "./tenants.ts";

const params = tenantParams.extend({ name: secretName });

/** No endpoint gives a secret's value. */
export function secretEndpoints(service: TenantService): Endpoint[] {
  const { store, secrets, directory } = service;

  /** The response waits, so that the next call sees the change on whichever gateway it reaches. */
  async function changed(input: Input<z.output<typeof params>, unknown, unknown>, message: string): Promise<void> {
    const { tenant, name } = input.params;
    directory.changed(tenant);
    audit(service, input, message, { tenant, secret: name });
    await untilSeenEverywhere();
  }

  return [
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/secrets",
      summary: "List the names of a tenant's secrets",
      params: tenantParams,
      handle: async (tenant) => ({ secrets: await store.secrets.names(tenant) }),
    }),
    tenantEndpoint(service, {
      route: "PUT /tenants/{tenant}/secrets/{name}",
      summary: "Set a secret, which the tenant's scripts see from their next call",
      params,
      rawBody: "text/plain",
      async handle(tenant, input) {
        const value = await input.exchange.body.whole(MAX_SECRET_BYTES);
        const refusal = isFault(value) ? value : await secrets.put(tenant, input.params.name, value);
        return refusal ?? changed(input, "Set a secret");
      },
    }),
    tenantEndpoint(service, {
      route: "DELETE /tenants/{tenant}/secrets/{name}",
      summary: "Delete a secret",
      params,
      async handle(tenant, input) {
        if (await store.secrets.delete(tenant, input.params.name)) return changed(input, "Deleted a secret");
        return { code: "NOT_FOUND", detail: "There is no such secret." };
      },
    }),
    endpoint({
      route: "POST /secrets/rekey",
      access: "admin",
      summary: "Encrypt every tenant's secrets under the first key in MIK_SECRETS_KEY",
      body: z.strictObject({
        discard: z.boolean().default(false).describe("Deletes those that no key opens, for when a key is lost."),
      }),
      async handle(input) {
        const outcome = await secrets.rekey(input.body.discard);
        if (!isFault(outcome)) audit(service, input, "Encrypted the secrets anew", outcome);
        return outcome;
      },
    }),
  ];
}
