import t from "tap";
import { HAS_JSPI, SUSPEND, Suspender } from "#gateway/sandbox/wasm/suspender";
import { noteDiscarded } from "#gateway/sandbox/wasm/v8";
import { until } from "../../support/gateway.ts";
import { assemble, MB } from "./guest.ts";

const skip = !HAS_JSPI && "needs a Node with JSPI: run .ci/jspi";

t.test("a suspended guest that is abandoned is freed, and runs no further", { skip }, async (t) => {
  const module = new WebAssembly.Module(
    await assemble(`(import "host" "wait" (func $wait)) (import "host" "goOn" (func $goOn))
      (memory (export "memory") 1)
      (func (export "run") try (call $wait) catch_all end (call $goOn))`),
  );
  let wentOn = false;
  let isFreed = false;
  const registry = new FinalizationRegistry(() => (isFreed = true));

  async function suspendAndAbandon() {
    const suspender = new Suspender();
    const block = () => {
      throw SUSPEND;
    };
    const [wait] = suspender.wrap([[[], []]], [block]);
    const { exports } = new WebAssembly.Instance(module, { host: { wait, goOn: () => (wentOn = true) } });
    registry.register(exports.memory, "memory");
    t.equal(await suspender.enter(exports.run, []), undefined, "it is suspended");
    suspender.abandon();
  }
  await suspendAndAbandon();
  await t.resolves(until(() => isFreed || noteDiscarded(64 * MB), 20_000));
  t.notOk(wentOn);
  // This keeps the registry itself alive until now.
  registry.unregister(registry);
});
