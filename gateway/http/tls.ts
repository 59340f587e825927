/** The server's certificate and key, from their files. */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { displayPath } from "../config/files.ts";
import type { Config } from "../config/index.ts";
import { UserError } from "../core/diagnostic.ts";
import { decodeWithLf } from "../core/text.ts";

export interface Credentials {
  /** The certificate, and then the rest of its chain. */
  cert: string;
  key: string;
  /** Why clients will refuse it, though it can be served. */
  warning: string | undefined;
}

type TlsKey = "tls_cert" | "tls_key";

/** Its message is one sentence, which names the key and the file. */
export class TlsError extends UserError {
  readonly key: TlsKey;

  constructor(key: TlsKey, file: string, fault: string) {
    super(`server.${key}: ${displayPath(file)} ${fault}.`);
    this.key = key;
  }
}

const MAX_FILE_BYTES = 1024 * 1024;

async function readPem(key: TlsKey, file: string): Promise<string> {
  const bytes = await readFile(file).catch(({ code }: NodeJS.ErrnoException) => {
    const known = code === "ENOENT" ? "does not exist" : code === "EISDIR" && "is a folder";
    throw new TlsError(key, file, known || `cannot be read (${code})`);
  });
  if (bytes.length > MAX_FILE_BYTES) throw new TlsError(key, file, "is larger than the limit of 1 MB");
  return decodeWithLf(bytes);
}

function parseCertificate(pem: string, file: string): X509Certificate {
  try {
    return new X509Certificate(pem);
  } catch {
    const other =
      pem.includes("PRIVATE KEY-----") && !pem.includes("CERTIFICATE-----") && "holds a private key, not a certificate";
    throw new TlsError(
      "tls_cert",
      file,
      other || "is not a certificate in PEM form, which starts with -----BEGIN CERTIFICATE-----",
    );
  }
}

function parseKey(pem: string, file: string): KeyObject {
  if (/ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(pem)) {
    throw new TlsError("tls_key", file, "has a passphrase, which `openssl pkey` can take off");
  }
  try {
    return createPrivateKey(pem);
  } catch {
    const other =
      pem.includes("CERTIFICATE-----") && !pem.includes("PRIVATE KEY-----") && "holds a certificate, not a private key";
    throw new TlsError("tls_key", file, other || "is not a private key in PEM form");
  }
}

function warningFor({ validFrom, validTo }: X509Certificate, file: string): string | undefined {
  const subject = `The certificate in ${displayPath(file)}`;
  if (Date.parse(validTo) < Date.now()) return `${subject} expired on ${validTo}`;
  return Date.parse(validFrom) > Date.now() ? `${subject} is not valid until ${validFrom}` : undefined;
}

/** Undefined without TLS. Rejects with a `TlsError`. */
export async function readCredentials({
  tls_cert: certFile,
  tls_key: keyFile,
}: Config["server"]): Promise<Credentials | undefined> {
  if (!certFile || !keyFile) return undefined;
  const [cert, key] = [await readPem("tls_cert", certFile), await readPem("tls_key", keyFile)];
  const certificate = parseCertificate(cert, certFile);
  if (!certificate.checkPrivateKey(parseKey(key, keyFile))) {
    throw new TlsError("tls_key", keyFile, `is not the key of the first certificate in ${displayPath(certFile)}`);
  }
  try {
    createSecureContext({ cert, key });
  } catch (thrown) {
    const { reason, message } = thrown as Error & { reason?: string };
    throw new TlsError("tls_cert", certFile, `cannot be used (${reason ?? message})`);
  }
  return { cert, key, warning: warningFor(certificate, certFile) };
}
