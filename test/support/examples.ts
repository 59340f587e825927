/**
 * Runs the examples of a Markdown page. A code block whose first line is a comment with a path is that file of a
 * project. In a `console` block, each `$ curl` line is a request to it, and the lines below are the answer, in which
 * `…` stands for any text.
 */
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { build } from "esbuild";
import { project, ROOT, serveProject } from "./gateway.ts";
import { buildModule } from "./modules.ts";
import { typeErrors } from "./types.ts";

const CURL_OPTIONS = {
  request: { type: "string", short: "X" },
  header: { type: "string", short: "H", multiple: true, default: [] },
  data: { type: "string", short: "d" },
  form: { type: "string", short: "F", multiple: true },
};

/** `page` is a path from the repository's root. Throws for a TypeScript block that names no file. */
function readExamples(page) {
  const files = {};
  const exchanges = [];
  for (const [, language, code] of readFileSync(join(ROOT, page), "utf8").matchAll(/^```(\w*)\n(.*?)^```$/gms)) {
    const path = /^(?:\/\/|#|--) ([\w/.-]+\.\w+)\n/.exec(code)?.[1];
    if (path) files[path] = (files[path] ?? "") + code;
    else if (language === "ts") throw new Error(`${page} has an example that names no file:\n${code}`);
    else if (language === "console") {
      const found = code.replaceAll("\\\n", "").matchAll(/^\$ (curl .*)\n((?:[^$\n].*\n)*)/gm);
      exchanges.push(...Array.from(found, ([, command, answer]) => ({ command, answer })));
    }
  }
  return { files, exchanges };
}

/** Does what curl would, which need not be installed. */
function send(command, gateway, files) {
  const words = Array.from(command.matchAll(/'([^']*)'|"([^"]*)"|(\S+)/g), (match) => match[1] ?? match[2] ?? match[3]);
  const { values, positionals } = parseArgs({ args: words.slice(1), options: CURL_OPTIONS, allowPositionals: true });
  const headers = new Headers(values.header.map((header) => header.split(/: *(.*)/, 2)));
  if (values.data && !headers.has("content-type")) headers.set("content-type", "application/x-www-form-urlencoded");
  const form = values.form && new FormData();
  for (const [name, value] of values.form?.map((field) => field.split(/=(.*)/)) ?? []) {
    if (value.startsWith("@")) form.append(name, new Blob([files[value.slice(1)]]), basename(value.slice(1)));
    else form.append(name, value);
  }
  const body = values.data ?? form;
  const path = positionals[0].replace(/^(http:\/\/)?[^/]+/, "");
  return gateway.fetch(path, { method: values.request ?? (body ? "POST" : "GET"), headers, body });
}

/** `…` stands for any text. */
export function patternOf(shown) {
  const literal = shown.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`^${literal.replaceAll("…", ".*")}$`, "s");
}

async function runTestFile(dir, path) {
  const outfile = join(dir, `${basename(path)}.mjs`);
  await build({
    entryPoints: [join(dir, path)],
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    outfile,
  });
  await promisify(execFile)(process.execPath, [outfile], { cwd: dir, env: { ...process.env, NODE_OPTIONS: "" } });
}

/**
 * Type-checks the page's files, runs its `node:test` files, serves it all, and checks each answer. `extraFiles` are
 * those that the page takes for granted, and `prepare` is given their folder first. Each module must be one file. Gives
 * the gateway. `t` must be a subtest: the root ends by itself whenever it is idle.
 */
export async function runExamples(t, page, extraFiles = {}, prepare = undefined) {
  const examples = readExamples(page);
  const files = { ...extraFiles, ...examples.files };
  const sources = Object.keys(examples.files).filter((path) => path.endsWith(".ts"));
  const tests = sources.filter((path) => path.endsWith(".test.ts"));
  for (const path of sources.filter((each) => each.startsWith("modules/") && !tests.includes(each))) {
    files[path.replace(/ts$/, "wasm")] = await buildModule(files[path]);
  }

  const dir = project(t, files);
  await prepare?.(dir);
  t.equal(typeErrors(dir, sources), "", "the examples compile");
  for (const path of tests) await t.resolves(runTestFile(dir, path), path);
  const gateway = await serveProject(t, dir);
  t.ok(examples.exchanges.length > 0, "the page has requests");
  for (const { command, answer } of examples.exchanges) {
    // A long answer may be broken over indented lines.
    t.match(await (await send(command, gateway, files)).text(), patternOf(answer.replace(/\n\s*/g, "")), command);
  }
  return gateway;
}
