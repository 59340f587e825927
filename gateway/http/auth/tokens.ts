import { errors, type JWTPayload, type JWTVerifyOptions, jwtVerify } from "jose";
import { LRUCache } from "lru-cache";
import type { User } from "../../../sdk/http/caller.ts";
import type { Fault } from "../../core/fault.ts";
import { KeysUnavailable } from "./key-set.ts";
import type { AuthSettings, Keys } from "./keys.ts";

/** For `nbf` only: an issuer's clock may run ahead, but no token outlives its `exp`. */
const CLOCK_SKEW_SECS = 30;
/** How long a verified token is cached, and so how long it still works after its key is withdrawn. */
const CACHE_MS = 60_000;
const MAX_CACHED_CHARS = 8 * 1024 * 1024;

const EXPIRED = "The token has expired.";

/** Verifies JSON Web Tokens, and caches the valid ones. */
export class TokenVerifier {
  readonly #keys: Keys;
  readonly #options: JWTVerifyOptions;
  readonly #verified = new LRUCache<string, { user: User; until: number }>({
    maxSize: MAX_CACHED_CHARS,
    sizeCalculation: (_, token) => token.length,
  });

  constructor(keys: Keys, { issuer, audience }: AuthSettings) {
    this.#keys = keys;
    this.#options = { algorithms: keys.algorithms, issuer, audience, clockTolerance: CLOCK_SKEW_SECS };
  }

  cached(token: string): User | undefined {
    const known = this.#verified.get(token);
    return known && Date.now() < known.until ? known.user : undefined;
  }

  async verify(token: string): Promise<User | Fault> {
    let claims: JWTPayload;
    try {
      claims = await this.#claimsOf(token);
    } catch (error) {
      return refusalFor(error);
    }
    const expiresAt = (claims.exp ?? Number.POSITIVE_INFINITY) * 1000;
    if (Date.now() >= expiresAt) return invalidToken(EXPIRED);
    const user = toUser(claims);
    if (!user) return invalidToken("The token has no sub claim.");
    this.#verified.set(token, { user, until: Math.min(expiresAt, Date.now() + CACHE_MS) });
    return user;
  }

  /** A token that names no key may fit several of a set. */
  async #claimsOf(token: string): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, this.#keys.find, this.#options)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, this.#options)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw error;
    }
  }
}

/** Issuers differ in the claim's name, and in whether it is an array or a space-separated string. */
function scopesOf({ scope, scp, scopes }: JWTPayload): string[] {
  const granted = scope ?? scp ?? scopes;
  if (typeof granted === "string") return granted.split(" ").filter(Boolean);
  return Array.isArray(granted) ? granted.filter((item) => typeof item === "string") : [];
}

function toUser(claims: JWTPayload): User | undefined {
  const id = Number.isSafeInteger(claims.sub) ? String(claims.sub) : claims.sub;
  if (typeof id !== "string" || id === "") return undefined;
  return { id, email: typeof claims.email === "string" ? claims.email : null, scopes: scopesOf(claims), claims };
}

function invalidToken(detail: string): Fault {
  const challenge = `Bearer error="invalid_token", error_description="${detail}"`;
  return { code: "UNAUTHORIZED", detail, headers: [["www-authenticate", challenge]] };
}

/** Any unknown error also refuses the token, since jose throws plain errors too, as for a key that is too weak. */
function refusalFor(error: unknown): Fault {
  if (error instanceof KeysUnavailable) {
    return { code: "UNAVAILABLE", detail: "The keys that verify tokens cannot be fetched.", retryAfterSecs: 5 };
  }
  if (error instanceof errors.JWTExpired) return invalidToken(EXPIRED);
  if (error instanceof errors.JWTClaimValidationFailed) {
    return invalidToken(`The token's ${error.claim} claim is not accepted.`);
  }
  if (error instanceof errors.JOSEAlgNotAllowed) return invalidToken("The token's algorithm is not accepted.");
  return invalidToken("The token is malformed, or not signed with a known key.");
}
