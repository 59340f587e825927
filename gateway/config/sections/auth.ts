/** `[auth]`. */
import { z } from "zod";
import { HTTP_TOKEN, matching, table, text, url, variable } from "../values.ts";

/** One value or several, always given as a list. An empty list could mean any value or none, so it is refused. */
function oneOrMore(item: z.ZodType<string>): z.ZodType<string[]> {
  const error = "must be text in quotes, or a list of texts that is not empty";
  return z.preprocess((input) => (typeof input === "string" ? [input] : input), z.array(item, error).min(1, error));
}

/** Printable ASCII that can stand in a quoted part of a header, since a refusal names the claim. */
const claim = matching(
  /^(?!.*["\\,])[!-~]+$/,
  'must be the name of one claim, such as "roles" or "realm_access.roles"',
);

const cookieName = matching(HTTP_TOKEN, 'must be the name of a cookie, such as "session"').refine(
  (name) => !/^mik[\da-f]{8}\./.test(name),
  "must not start as tenants' cookies do, since a tenant could read and set it",
);

const keySetUrl = url("https", "http").refine((value) => {
  const parsed = URL.parse(value);
  return !parsed?.username && !parsed?.password;
}, "must have no user name or password: a key set is public");

export const auth = table({
  jwks_url: keySetUrl.optional(),
  public_key: text.optional(),
  secret_env: variable.optional(),
  issuer: oneOrMore(text).optional(),
  audience: oneOrMore(text).optional(),
  audience_claim: claim.optional(),
  scopes_claim: oneOrMore(claim).optional(),
  cookie: cookieName.optional(),
})
  .refine(
    ({ jwks_url, public_key, secret_env }) => [jwks_url, public_key, secret_env].filter(Boolean).length === 1,
    "must have exactly one of jwks_url, public_key and secret_env",
  )
  .refine(({ audience, audience_claim }) => audience || !audience_claim, {
    path: ["audience_claim"],
    error: "needs auth.audience, which says what that claim must hold",
  });
