import { existsSync } from "node:fs";
import type { Config } from "../../config/index.ts";
import type { Inspection } from "../../config/inspect.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { readCredentials, TlsError } from "../../http/tls.ts";

type Settings = Pick<Inspection, "config" | "document">;

/** Like a variable, an environment's certificate may be on its own machines only. */
function isCertificateElsewhere({ env, server: { tls_cert = "", tls_key = "" } }: Config): boolean {
  return env !== undefined && !(existsSync(tls_cert) && existsSync(tls_key));
}

export async function certificate(project: Settings): Promise<Diagnostic[]> {
  return isCertificateElsewhere(project.config) ? [] : certificateFaults(project);
}

export async function absentCertificate(project: Settings): Promise<Diagnostic[]> {
  return isCertificateElsewhere(project.config) ? certificateFaults(project) : [];
}

/** The certificate and its key can be served. */
async function certificateFaults({ config, document }: Settings): Promise<Diagnostic[]> {
  try {
    await readCredentials(config.server);
    return [];
  } catch (error) {
    if (!(error instanceof TlsError)) throw error;
    return [document.locate({ path: ["server", error.key], message: error.message })];
  }
}
