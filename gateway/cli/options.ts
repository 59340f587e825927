import { type Command, InvalidArgumentError } from "commander";

export interface ProjectOptions {
  config?: string;
  env?: string;
}

export interface ServeOptions extends ProjectOptions {
  port?: number;
  host?: string;
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a whole number from 0 to 65535.");
}

/** Node takes an empty host for every interface, which an unset shell variable must not cause. */
function parseHost(text: string): string {
  if (text.trim()) return text.trim();
  throw new InvalidArgumentError("Give an address, such as 127.0.0.1 or 0.0.0.0.");
}

/** For an option that takes names with commas between them, and may be repeated. */
export function collectList(text: string, earlier: string[] | false = []): string[] {
  const items = text.split(",").map((item) => item.trim());
  return [...(earlier || []), ...items.filter(Boolean)];
}

export function configCommand(parent: Command, name: string): Command {
  return parent.command(name).option("-c, --config <file>", "the configuration file (default: ./mik.toml)");
}

/** Adds a command that takes `ProjectOptions`. */
export function projectCommand(parent: Command, name: string): Command {
  const description = "the [env.<name>] to lay over the rest of it (default: MIK_ENV)";
  return configCommand(parent, name).option("--env <name>", description);
}

/** Adds a command that takes `ServeOptions`. */
export function serveCommand(parent: Command, name: string): Command {
  return projectCommand(parent, name)
    .option("-p, --port <number>", "the port to listen on; 0 takes a free one", parsePort)
    .option("--host <address>", "the address to listen on", parseHost);
}
