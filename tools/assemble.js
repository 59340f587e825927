// Turns the gateway's own wasm from text into modules that it can import.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { parse } from "@bytecodealliance/jco";

for (const file of readdirSync("gateway", { recursive: true }).filter((name) => name.endsWith(".wat"))) {
  const wasm = await parse(readFileSync(`gateway/${file}`, "utf8"));
  writeFileSync(`dist/gateway/${file}.js`, `export default new WebAssembly.Module(Uint8Array.of(${wasm.join()}));\n`);
}
