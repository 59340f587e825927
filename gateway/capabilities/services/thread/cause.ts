import { unescape as decodePercents } from "node:querystring";

function innermost(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof AggregateError) return innermost(error.errors[0]);
  return error.cause ? innermost(error.cause) : error.message;
}

/** What a driver said, without the credentials in `url`, however it spelled them. */
export function describeCause(error: unknown, url: string | undefined): string {
  if (!url) return innermost(error);
  const { password, searchParams } = new URL(url);
  const secrets = [password, decodePercents(password), searchParams.get("password"), searchParams.get("token")];
  return secrets.reduce<string>(
    (text, secret) => (secret ? text.replaceAll(secret, "[secret]") : text),
    innermost(error),
  );
}
