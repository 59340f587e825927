import { compare } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { mik } from "../support/servers.js";

export const title = "requests spread evenly over many modules";

/** They are copies of one file, so it is translated once. Each has its own instances, guards and metrics all the same. */
export default async function (options) {
  const component = await helloComponent();
  const contenders = [1, 10, 100].map((count) => {
    const names = Array.from({ length: count }, (_, index) => `m${index}`);
    const files = Object.fromEntries(names.map((name) => [`modules/${name}.wasm`, component]));
    return { ...mik(files), name: `mik, ${count}`, path: names.map((name) => `/run/${name}/`) };
  });
  await compare(contenders, { expected: HELLO }, options);
}
