const MASK = "[secret]";

const knownForms = new WeakMap<object, string[]>();

/** Each secret as written, and as JSON, a URL or a form would spell it. */
function formsOf(secrets: Record<string, string>): string[] {
  const known = knownForms.get(secrets);
  if (known) return known;
  const forms = Object.values(secrets).flatMap((secret) => [
    secret,
    secret.trim(),
    JSON.stringify(secret).slice(1, -1),
    encodeURIComponent(secret),
    new URLSearchParams([["", secret]]).toString().slice(1),
  ]);
  const distinct = [...new Set(forms)].filter((form) => form !== "");
  knownForms.set(secrets, distinct);
  return distinct;
}

/** Hides a guest's secrets. It searches only the original, since a tenant may choose secrets that the mask contains. */
export function maskSecrets(text: string, secrets: Record<string, string>): string {
  let hidden: Uint8Array | undefined;
  for (const form of formsOf(secrets)) {
    for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + form.length)) {
      hidden ??= new Uint8Array(text.length + 1);
      hidden.fill(1, at, at + form.length);
    }
  }
  if (!hidden) return text;
  let [masked, from] = ["", 0];
  for (let at = hidden.indexOf(1); at >= 0; at = hidden.indexOf(1, from)) {
    masked += text.slice(from, at) + MASK;
    from = hidden.indexOf(0, at);
  }
  return masked + text.slice(from);
}
