import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, type KeyObject, randomBytes } from "node:crypto";
import { UserError } from "../core/diagnostic.ts";

export const KEY_VARIABLE = "MIK_SECRETS_KEY";

/** A sealed value is this byte, a nonce, a tag, and the text under AES-256-GCM. */
const FORMAT = 1;
const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** A secret as it is stored. */
export interface SealedSecret {
  tenantUid: string;
  name: string;
  keyId: string;
  sealed: Uint8Array;
}

/** Node's decoders skip what they cannot read, so the spelling is checked first. */
function decodeKey(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, "hex");
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, "base64") : undefined;
}

function derive(key: Buffer, use: string, bytes: number): Buffer {
  return Buffer.from(hkdfSync("sha256", key, "", `mik secrets ${use}`, bytes));
}

/** It is authenticated with the value, so a value that is moved to another tenant or name does not open. */
function binding(tenantUid: string, name: string): Buffer {
  return Buffer.from(JSON.stringify([FORMAT, tenantUid, name]));
}

/** The keys in `MIK_SECRETS_KEY`. The first seals, and each of them opens. */
export class Keyring {
  /** They are stored beside the secrets, and tell nothing about the keys. */
  readonly ids: string[];
  readonly #keys = new Map<string, KeyObject>();

  /** Throws a `UserError` that holds no part of a key. */
  constructor(variable = "") {
    for (const text of variable.trim() === "" ? [] : variable.split(",")) {
      const key = decodeKey(text.trim());
      if (!key)
        throw new UserError(
          `${KEY_VARIABLE} must be 32 bytes in hex or base64. Make one with \`openssl rand -hex 32\`.`,
        );
      this.#keys.set(derive(key, "id", 8).toString("hex"), createSecretKey(derive(key, "cipher", 32)));
    }
    this.ids = [...this.#keys.keys()];
  }

  get isEmpty(): boolean {
    return this.ids.length === 0;
  }

  /** There must be a key. */
  seal(tenantUid: string, name: string, value: string): SealedSecret {
    const keyId = this.ids[0] as string;
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#keys.get(keyId) as KeyObject, nonce).setAAD(binding(tenantUid, name));
    const text = Buffer.concat([cipher.update(value), cipher.final()]);
    return { tenantUid, name, keyId, sealed: Buffer.concat([Buffer.of(FORMAT), nonce, cipher.getAuthTag(), text]) };
  }

  /** Undefined if its key is not here, or it is not as it was sealed. */
  open({ tenantUid, name, keyId, sealed }: SealedSecret): string | undefined {
    const key = this.#keys.get(keyId);
    const [tagAt, textAt] = [1 + NONCE_BYTES, 1 + NONCE_BYTES + TAG_BYTES];
    if (!key || sealed[0] !== FORMAT || sealed.length < textAt) return undefined;
    const decipher = createDecipheriv(CIPHER, key, sealed.subarray(1, tagAt));
    decipher.setAAD(binding(tenantUid, name)).setAuthTag(sealed.subarray(tagAt, textAt));
    try {
      return Buffer.concat([decipher.update(sealed.subarray(textAt)), decipher.final()]).toString();
    } catch {
      return undefined;
    }
  }
}
