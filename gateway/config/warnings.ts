/** Settings that are valid, but may well not do what their author meant. Each check finds one kind. */
import { isAbsolute, relative, sep } from "node:path";
import { formatPath, type KeyFault, type KeyPath, valueAt } from "./document.ts";
import { mentions, routed } from "./references.ts";
import type { Config } from "./schema.ts";
import { moduleTable, scriptTable } from "./sections/guests.ts";
import { zoneWarning } from "./time-zone.ts";
import { isTable } from "./values.ts";

/** A value that is neither a table nor a list, as it was written. */
interface Leaf {
  path: KeyPath;
  /** The path with `/` between its keys, for patterns to match. No name has one. */
  key: string;
  value: unknown;
}

/** Deeper than any key. Only a schedule's body goes further, and an object's may have a cycle. */
const MAX_DEPTH = 8;

function leavesOf(value: unknown, path: KeyPath = []): Leaf[] {
  if (path.length > MAX_DEPTH) return [];
  if (Array.isArray(value)) return value.flatMap((item, index) => leavesOf(item, [...path, index]));
  if (isTable(value)) return Object.entries(value).flatMap(([key, item]) => leavesOf(item, [...path, key]));
  return [{ path, key: path.join("/"), value }];
}

/** The message completes a sentence that starts with the key. */
type Rule = [key: RegExp, value: RegExp, message: string, hint: string];

const RULES: Rule[] = [
  [
    /^(?!project\/)/,
    /\$\{[A-Za-z_]\w*(:?-[^}]*)?\}/,
    "is taken as written: variables are not expanded",
    "write the value out, or name the variable in secrets or in a key that ends in _env",
  ],
  [
    /^server\/data$/,
    /^~[\\/]/,
    "is in a folder named ~, not in the home folder",
    "write the path out, and move the data there",
  ],
  [
    /^server\/data$/,
    /[\b\t\n\f\r]/,
    "has a control character, since a backslash starts an escape",
    "use / in the path, and move the data there",
  ],
  [
    /^server\/trusted_proxies\//,
    /\/0+$/,
    "trusts everyone, so any client can choose its own address",
    "list only the proxies' addresses",
  ],
  [
    /^(modules|scripts|tenants|upstreams)\/([^/]+\/)?max_concurrent$/,
    /^0$/,
    "is 0, which means the default, not none or no limit",
    "give a number, or remove the key",
  ],
  [
    /^runs\/keep_(days|runs)$/,
    /^0$/,
    "is 0, so ended runs are deleted, not kept for ever",
    "give a large number to keep them",
  ],
  [
    /^tenants\/([^/]+\/)?quota$/,
    /\/ *m *$/i,
    "is for each minute, not each month",
    'write "/min", or "/day", which is the longest',
  ],
  [/\/rate_limit$/, /\/ *M *$/, "is for each minute, not each month", 'write "/min", or "/day", which is the longest'],
  [/^auth\/(issuer|audience)/, /,/, "is one value, with a comma in it", 'write several as a list: ["a", "b"]'],
  [
    /^auth\/issuer/,
    /\{tenant_?id\}|microsoftonline\.com\/(common|organizations)\b|\/\.well-known\/|^\s|\s$/i,
    "must equal a token's iss claim exactly, and this is unlikely to",
    "copy the iss claim of a real token",
  ],
  [
    /^auth\/jwks_url$/,
    /^http:\/\/(?!(localhost|127(\.\d+){3}|\[::1\])([:/]|$))/i,
    "is plain HTTP, so whoever can alter that traffic can forge tokens",
    "use https://",
  ],
  [
    /^schedules\/\d+\/body$/,
    /^\s*(\{.*\}|\[.*\])\s*$/s,
    "is text, so it is sent as one JSON string",
    "write it as a table or a list, without the outer quotes: body = { a = 1 }",
  ],
];

function doubtfulValues(_: Config, written: object): KeyFault[] {
  return leavesOf(written).flatMap(({ path, key, value }) => {
    const rule = RULES.find(([keys, values]) => keys.test(key) && values.test(String(value)));
    return rule ? { path, message: `${formatPath(path)} ${rule[2]}`, hint: rule[3] } : [];
  });
}

function zones(_: Config, written: object): KeyFault[] {
  return leavesOf(written).flatMap(({ path, value }) => {
    const isZone =
      path.at(-1) === "timezone" && !["env", "body", "headers"].some((free) => path.slice(2).includes(free));
    const advice = isZone && zoneWarning(String(value));
    return advice ? { path, ...advice } : [];
  });
}

function bodiesOfOtherTypes({ schedules }: Config): KeyFault[] {
  return schedules.flatMap(({ body, headers }, index) => {
    const type = Object.entries(headers).find(([name]) => name.toLowerCase() === "content-type")?.[1];
    if (body === undefined || type === undefined || /json/i.test(type)) return [];
    const message = `a schedule's body is sent as JSON, though its content-type says ${type}`;
    return { path: ["schedules", index, "body"], message, hint: "to send another type, schedule a script that does" };
  });
}

function joinedScopes(config: Config): KeyFault[] {
  return mentions(config, ["modules", "scripts", "upstreams"], "scopes")
    .filter(({ name }) => name.includes(","))
    .map(({ name, path }) => ({ path, message: `"${name}" is one scope`, hint: "give each scope its own quotes" }));
}

/** In TOML a key belongs to the last header above it, so one that is added below `[modules.a.env]` is a variable. */
function keysInEnv(config: Config): KeyFault[] {
  const sections = [
    ["modules", moduleTable.shape],
    ["scripts", scriptTable.shape],
  ] as const;
  return sections.flatMap(([section, keys]) =>
    Object.entries(config[section]).flatMap(([name, { env }]) =>
      Object.keys(env)
        .filter((key) => key !== "env" && Object.hasOwn(keys, key))
        .map(
          (key): KeyFault => ({
            path: [section, name, "env", key],
            at: "key",
            message: `${key} is a variable here, not a setting`,
            hint: `move it directly below [${section}.${name}]`,
          }),
        ),
    ),
  );
}

function tenantNamedDefault({ tenants }: Config): KeyFault[] {
  if (Object.keys(tenants.defaults).length > 0) return [];
  return ["default", "defaults"]
    .filter((id) => id in tenants.overrides)
    .map((id) => ({
      path: ["tenants", id],
      message: `[tenants.${id}] applies only to a tenant whose id is "${id}"`,
      hint: "put the keys for all tenants directly below [tenants]",
    }));
}

function emptyCorsLists(_: Config, written: object): KeyFault[] {
  return ["methods", "headers"]
    .filter((key) => valueAt(written, ["cors", key, "length"]) === 0)
    .map((key) => ({
      path: ["cors", key],
      message: `cors.${key} is empty, which allows all ${key}`,
      hint: 'list those that pages need, or write ["*"]',
    }));
}

/** These sign the tokens of all their customers with the same keys. */
const SHARED_KEY_HOSTS =
  /(^|\.)(microsoftonline\.com|windows\.net|googleapis\.com|apple\.com|actions\.githubusercontent\.com)$/;

function sharedKeys({ auth }: Config): KeyFault[] {
  if (!auth?.jwks_url || auth.audience || !SHARED_KEY_HOSTS.test(new URL(auth.jwks_url).hostname)) return [];
  const message = "these keys also sign the tokens of other people's applications, and those are accepted";
  return [{ path: ["auth", "jwks_url"], message, hint: "set auth.audience" }];
}

function uncheckedCertificate({ auth }: Config): KeyFault[] {
  if (!auth?.jwks_url?.startsWith("https:") || process.env.NODE_TLS_REJECT_UNAUTHORIZED !== "0") return [];
  const message = "the issuer's certificate is not checked, since NODE_TLS_REJECT_UNAUTHORIZED is 0";
  return [{ path: ["auth", "jwks_url"], message, hint: "unset it, and give the certificate in NODE_EXTRA_CA_CERTS" }];
}

/** Names that start with a dot are never served, and `..` leads out of the folder. */
function servedPrivateFiles(config: Config): KeyFault[] {
  const { server, file } = config;
  const own = {
    "this file": file,
    "the data folder": server.data,
    "the scripts": server.scripts,
    "the TLS key": server.tls_key,
  };
  const folders = [{ name: server.static, path: ["server", "static"] }, ...routed(config, "static")];
  return folders.flatMap(({ name: folder, path }) => {
    const isServed = (each: string): boolean => {
      const below = relative(folder, each);
      return !isAbsolute(below) && !below.split(sep).some((part) => part.startsWith("."));
    };
    const served = Object.entries(own).flatMap(([what, each]) => (each && isServed(each) ? what : []));
    if (served.length === 0) return [];
    const message = `anyone can download ${served.join(" and ")} from ${path[0] === "server" ? "/static/" : "this route"}`;
    return { path, message, hint: `give ${formatPath(path)} a folder of its own` };
  });
}

const CHECKS = [
  doubtfulValues,
  zones,
  bodiesOfOtherTypes,
  joinedScopes,
  keysInEnv,
  tenantNamedDefault,
  emptyCorsLists,
  sharedKeys,
  uncheckedCertificate,
  servedPrivateFiles,
];

export function keyWarnings(config: Config, written: object): KeyFault[] {
  return CHECKS.flatMap((check) => check(config, written));
}
