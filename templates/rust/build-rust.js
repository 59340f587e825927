// Builds each crate in modules/<name>/ into modules/<name>.wasm, which the gateway serves.
import { spawnSync } from "node:child_process";
import { copyFileSync, renameSync } from "node:fs";
import { basename, dirname } from "node:path";

const args = ["build", "--release", "--target", "wasm32-wasip2", "--message-format", "json-render-diagnostics"];
const cargo = spawnSync("cargo", args, { encoding: "utf8", maxBuffer: Infinity, stdio: ["ignore", "pipe", "inherit"] });
if (cargo.error) console.error(`cargo cannot be started (${cargo.error.code}). Install Rust from https://rustup.rs`);
if (cargo.status !== 0) process.exit(1);

for (const line of cargo.stdout.trim().split("\n")) {
  const { manifest_path, package_id, filenames } = JSON.parse(line);
  const built = package_id?.startsWith("path+") && filenames?.find((file) => file.endsWith(".wasm"));
  if (!built) continue;
  const module = `modules/${basename(dirname(manifest_path))}.wasm`;
  // A running gateway must never see half a file.
  copyFileSync(built, `${module}.new`);
  renameSync(`${module}.new`, module);
  console.error(`Built ${module}`);
}
