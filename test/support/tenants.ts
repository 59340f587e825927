export const ADMIN_TOKEN = "an-admin-token-for-tests";

/** The management API of `gateway` for one token. Each call gives `{ status, headers, body }`, with JSON parsed. */
export function client(gateway, token = ADMIN_TOKEN) {
  async function send(method, path, body = undefined, headers = {}) {
    const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const init = {
      method,
      headers: { authorization: `Bearer ${token}`, ...headers },
      body: isRaw ? body : JSON.stringify(body),
    };
    return read(await gateway.fetch(`/_mik${path}`, init));
  }
  return { send, get: (path) => send("GET", path) };
}

export async function read(response) {
  const text = await response.text();
  const isJson = text !== "" && /json/.test(response.headers.get("content-type"));
  return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
}

/** A tenant that exists, as reached through `gateway`. Paths are below its own. */
export function asTenant(gateway, { id, token }) {
  const api = client(gateway, token);
  const send = (method, path, ...rest) => api.send(method, `/tenants/${id}${path}`, ...rest);
  const call = async (path, init) => read(await gateway.fetch(`/tenant/${id}${path}`, init));
  return {
    id,
    token,
    send,
    call,
    get: (path) => send("GET", path),
    deploy: (name, source, headers) => send("PUT", `/scripts/${name}`, source, headers),
    run: (name, init) => call(`/script/${name}`, init),
  };
}

export async function createTenant(gateway, id) {
  const { status, body } = await client(gateway).send("POST", "/tenants", { id });
  if (status !== 201) throw new Error(`Cannot create ${id}: ${JSON.stringify(body)}`);
  return asTenant(gateway, body);
}

/** A script that answers with `{ value }`. */
export function answering(value) {
  return `export default () => ({ value: ${JSON.stringify(value)} });`;
}
