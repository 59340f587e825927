/** The entry of every process in a `ProcessPool`. Its arguments are `ProcessOptions.handler`. */
const [module = "", name = ""] = process.argv.slice(2);
const handle: (task: unknown) => Promise<unknown> = (await import(module))[name];

process.on("message", async (task) => process.send?.({ result: await handle(task) }));
process.on("disconnect", () => process.exit());
process.send?.("ready");
