import { compare } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { mik } from "../support/servers.js";

export const title = "requests spread evenly over many modules";

/** Adds an empty custom section called `name`, so that no two modules share their compiled code. */
function marked(component, name) {
  return Buffer.concat([component, Buffer.of(0, name.length + 1, name.length), Buffer.from(name)]);
}

export default async function (options) {
  const component = await helloComponent();
  const contenders = [1, 10, 100].map((count) => {
    const names = Array.from({ length: count }, (_, index) => `m${index}`);
    const files = Object.fromEntries(names.map((name) => [`modules/${name}.wasm`, marked(component, name)]));
    return { ...mik(files), name: `mik, ${count}`, path: names.map((name) => `/run/${name}/`) };
  });
  await compare(contenders, { expected: HELLO }, options);
}
