import { createPublicKey, createSecretKey, type KeyObject } from "node:crypto";
import { resolve } from "node:path";
import type { JWTVerifyGetKey } from "jose";
import { displayPath, readSettingsFile } from "../../config/files.ts";
import type { Config } from "../../config/index.ts";
import { UserError } from "../../core/diagnostic.ts";
import type { Log } from "../../telemetry/log.ts";
import { KeySet } from "./key-set.ts";

export type AuthSettings = NonNullable<Config["auth"]>;

/** Verification keys, and the algorithms that they allow. A token never chooses the algorithm. */
export interface Keys {
  algorithms: string[];
  find: JWTVerifyGetKey;
}

/** By a key's curve, or else its type. */
const ALGORITHMS: Record<string, string[]> = {
  rsa: ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  prime256v1: ["ES256"],
  secp384r1: ["ES384"],
  secp521r1: ["ES512"],
  ed25519: ["EdDSA", "Ed25519"],
};

/** RFC 7518, 3.2 and 3.3. */
const MIN_SECRET_BYTES = 32;
const MIN_RSA_BITS = 2048;

const PEM = "-----BEGIN";

/** Rejects with a `UserError` for a key that cannot be used. A key set is fetched in the background. */
export async function openKeys(settings: AuthSettings, config: Config, log: Log): Promise<Keys> {
  const { jwks_url, public_key, secret_env = "" } = settings;
  if (public_key) return readPublicKey(public_key, config.root);
  if (!jwks_url) return sharedSecret(secret_env, config.environment[secret_env] ?? "", log);
  const set = new KeySet(jwks_url, log);
  return { algorithms: Object.values(ALGORITHMS).flat(), find: (header, token) => set.find(header, token) };
}

function sharedSecret(variable: string, secret: string, log: Log): Keys {
  if (secret.includes(PEM)) {
    throw new UserError(`${variable} holds a PEM key, and whoever has a secret can sign tokens: use auth.public_key.`);
  }
  if (Buffer.byteLength(secret) < MIN_SECRET_BYTES) {
    log.warn(`${variable} has fewer than ${MIN_SECRET_BYTES} bytes, so it may be guessed from any token`);
  }
  const key = createSecretKey(secret, "utf8");
  return { algorithms: ["HS256", "HS384", "HS512"], find: () => key };
}

/** `setting` is the key itself, or the path of a file that holds it. Rejects with a `UserError`. */
export async function readPublicKey(setting: string, root: string): Promise<Keys> {
  const isInline = setting.includes(PEM) || setting.trimStart().startsWith("{");
  const file = resolve(root, setting.replaceAll("\\", "/"));
  const text = isInline ? setting : await readSettingsFile(file);
  if (text === undefined)
    throw new UserError(`auth.public_key is not a key, and there is no file ${displayPath(file)}`);
  const key = parseKey(text.trim());
  const { namedCurve, modulusLength = MIN_RSA_BITS } = key.asymmetricKeyDetails ?? {};
  const algorithms = ALGORITHMS[namedCurve ?? key.asymmetricKeyType ?? ""];
  if (algorithms && modulusLength >= MIN_RSA_BITS) return { algorithms, find: () => key };
  throw new UserError(`auth.public_key must be RSA of ${MIN_RSA_BITS} bits or more, P-256, P-384, P-521 or Ed25519`);
}

/** A PEM block is often indented in a TOML string, or has its line breaks spelt out. */
function parseKey(text: string): KeyObject {
  try {
    if (text.startsWith("{")) return createPublicKey({ key: JSON.parse(text), format: "jwk" });
    return createPublicKey(text.replaceAll("\\n", "\n").replace(/^[ \t]+/gm, ""));
  } catch (cause) {
    throw new UserError("auth.public_key is not a PEM public key, a certificate or a JSON Web Key", { cause });
  }
}
