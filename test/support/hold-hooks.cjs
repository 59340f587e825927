/**
 * Runs before tap's own loaders, and keeps them from registering their module hooks. Those serve `t.mockImport`,
 * coverage and `--changed`, which the tests do without. `preload.js` says what hooks cost, and calls `release`.
 */
const Module = require("node:module");

const { register } = Module;

function setRegister(replacement) {
  Module.register = replacement;
  Module.syncBuiltinESMExports();
}

setRegister(() => {});
exports.release = () => setRegister(register);
