import { truncateSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import t from "tap";
import { assemble, composedComponent, helloComponent, readFixture, watComponent } from "../../support/components.ts";
import { project, serveProject } from "../../support/gateway.ts";

const hello = await helloComponent();
const helloSource = readFixture("wat/hello.wat");
const exporting = (name) => assemble(`(component (instance $none) (export "${name}" (instance $none)))`);

/** The hello component, which also imports `name`, a function without parameters, from `from`. */
function alsoImporting(from, name, wit) {
  return watComponent(
    helloSource.replace("(module", `(module (import "${from}" "${name}" (func))`),
    `package test:fixture; world fixture { include wasi:http/proxy@0.2.12; import ${from}; } ${wit}`,
  );
}

const BROKEN = {
  empty: [Buffer.alloc(0), /is empty/],
  short: [hello.subarray(0, hello.length - 40), /is cut short/],
  shorter: [hello.subarray(0, 6), /is cut short/],
  text: [helloSource, /is not WebAssembly.*wasm-tools parse/s],
  zipped: [gzipSync(hello), /is not WebAssembly.*unpack it/s],
  pointer: ["version https://git-lfs.github.com/spec/v1\n", /git lfs pull/],
  core: [await assemble("(module)"), /is a core WebAssembly module, not a component.*wasm32-wasip2/s],
  command: [await exporting("wasi:cli/run@0.2.0"), /is a command-line program.*wasi:http\/incoming-handler/s],
  next: [await exporting("wasi:http/handler@0.3.0"), /is a WASI 0\.3 component \(it uses wasi:http\/handler@0\.3\.0\)/],
  early: [await exporting("wasi:http/incoming-handler@0.2.0-rc-2023-10-18"), /is built for WASI 0\.2\.0-rc-2023-10-18/],
  invalid: [Buffer.concat([hello, Buffer.from([5, 1, 9])]), /is not a component that jco can translate: \w+/],
  needy: [
    await alsoImporting(
      "acme:queue/jobs@1.0.0",
      "take",
      "package acme:queue@1.0.0 { interface jobs { take: func(); } }",
    ),
    /imports acme:queue\/jobs@1\.0\.0, which the gateway does not provide.*wasi:http, wasi:io/s,
  ],
  ahead: [
    await alsoImporting(
      "wasi:logging/logging",
      "rotate",
      "package wasi:logging { interface logging { rotate: func(); } }",
    ),
    /wasi:logging\/logging has no rotate/,
  ],
  // Nor can a guest, then, catch the gateway stopping it.
  catching: [
    await watComponent(helloSource.replace("(memory", "(func try catch_all end) (memory")),
    /legacy_exceptions/,
  ],
  huge: [hello, /is larger than 128 MB/],
};

const dir = project(t, {
  "modules/hello.wasm": hello,
  "modules/composed.wasm": await composedComponent(),
  ...Object.fromEntries(Object.entries(BROKEN).map(([name, [bytes]]) => [`modules/${name}.wasm`, bytes])),
});
truncateSync(join(dir, "modules/huge.wasm"), 129 * 2 ** 20);
const gateway = await serveProject(t, dir);

for (const [name, [, cause]] of Object.entries(BROKEN)) {
  t.test(`${name}.wasm is refused with its name and the cause`, async (t) => {
    t.has(await (await gateway.fetch(`/run/${name}/`)).json(), { status: 502, code: "HANDLER_ERROR" });
    const { msg, stack = "" } = gateway.logs.find(({ level, module }) => level === "error" && module === name);
    if (name !== "ahead") t.match(msg, `${name}.wasm`);
    t.match(msg + stack, cause);
  });
}

t.test("the other modules serve", async (t) => {
  for (const name of ["hello", "composed", "hello", "composed"]) {
    const response = await gateway.fetch(`/run/${name}/`);
    t.equal(await response.text(), "Hello, world!\n", name);
  }
});
