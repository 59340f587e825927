/** A guest's variables and log output: `wasi:cli`, and the drafts that offer the same two things. */
import { StringDecoder } from "node:string_decoder";
import type { LogLevel } from "../../../../sdk/capabilities/log.ts";
import { NO_BYTES } from "../../../core/bytes.ts";
import type { Guest } from "../../protocol.ts";
import type { HostInterfaces, Scope } from "../scope.ts";
import { InputStream, OutputStream, type Sink, wholeSource } from "./io.ts";

/** A longer line is logged in pieces. */
const MAX_LINE_CHARS = 8192;

/** The module's `env` and `secrets`: nothing of the gateway's own environment. */
function grantedVariables({ env, secrets }: Guest): [string, string][] {
  return Object.entries({ ...env, ...secrets });
}

/** Logs each line that is written, and an unfinished one when the job ends. */
class LogSink implements Sink {
  readonly stateless = true;
  readonly capacity = 64 * 1024;
  readonly closed = false;
  readonly #scope: Scope;
  readonly #level: LogLevel;
  #decoder: StringDecoder | undefined;
  #line = "";

  constructor(scope: Scope, level: LogLevel) {
    this.#scope = scope;
    this.#level = level;
  }

  write(bytes: Uint8Array): undefined {
    this.#decoder ??= this.#open();
    const lines = (this.#line + this.#decoder.write(bytes as Buffer)).split(/\r?\n/);
    this.#line = (lines.at(-1) ?? "").length > MAX_LINE_CHARS ? "" : (lines.pop() ?? "");
    for (const line of lines) this.#log(line);
  }

  #open(): StringDecoder {
    const decoder = new StringDecoder();
    this.#scope.defer(() => {
      this.#log(this.#line + decoder.end());
      this.#line = "";
      this.#decoder = undefined;
    });
    return decoder;
  }

  #log(message: string): void {
    if (message) this.#scope.job.log({ level: this.#level, message });
  }
}

function logStreams(scope: Scope, level: LogLevel): () => OutputStream {
  const sink = new LogSink(scope, level);
  return () => new OutputStream(scope, sink);
}

export const wasiCli: HostInterfaces = {
  "wasi:cli/environment": ({ guest }) => ({
    getEnvironment: () => grantedVariables(guest),
    getArguments: () => [],
    initialCwd: () => undefined,
  }),
  "wasi:cli/exit": (scope) => ({
    exit: ({ tag }: { tag: "ok" | "err" }) => scope.trap(`called exit with status ${tag === "ok" ? 0 : 1}`),
    exitWithCode: (status: number) => scope.trap(`called exit with status ${status}`),
  }),
  "wasi:cli/stdin": (scope) => ({ getStdin: () => new InputStream(scope, wholeSource(NO_BYTES)) }),
  "wasi:cli/stdout": (scope) => ({ getStdout: logStreams(scope, "info") }),
  "wasi:cli/stderr": (scope) => ({ getStderr: logStreams(scope, "warn") }),
  "wasi:cli/terminal-input": () => ({ TerminalInput: class {} }),
  "wasi:cli/terminal-output": () => ({ TerminalOutput: class {} }),
  "wasi:cli/terminal-stdin": () => ({ getTerminalStdin: () => undefined }),
  "wasi:cli/terminal-stdout": () => ({ getTerminalStdout: () => undefined }),
  "wasi:cli/terminal-stderr": () => ({ getTerminalStderr: () => undefined }),
};

function configStore({ guest }: Scope): object {
  const variables = new Map(grantedVariables(guest));
  return {
    get: (key: string) => variables.get(key),
    getAll: () => [...variables],
  };
}

/** The draft renamed `runtime` to `store`, and components of both kinds are in use. */
export const wasiConfig: HostInterfaces = {
  "wasi:config/store": configStore,
  "wasi:config/runtime": configStore,
};

const LOG_LEVELS = {
  trace: "debug",
  debug: "debug",
  info: "info",
  warn: "warn",
  error: "error",
  critical: "error",
} satisfies Record<string, LogLevel>;

export const wasiLogging: HostInterfaces = {
  "wasi:logging/logging": (scope) => ({
    log(level: keyof typeof LOG_LEVELS, context: string, message: string): void {
      scope.job.log({ level: LOG_LEVELS[level], message, fields: context ? JSON.stringify({ context }) : undefined });
    },
  }),
};
