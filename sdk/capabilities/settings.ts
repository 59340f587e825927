/** What mik.toml says about the guest. Each part is copied into the guest only when its code reads that. */
import type { Answer, Channel, Fake, Message } from "../runtime/channel.ts";
import type { Env, Secrets, Variables } from "../runtime/project.ts";

export const DEFAULT_MAX_JSON_BYTES = 1024 * 1024;

/** A question's value is one of these names. */
export interface Settings {
  env: Record<string, string>;
  secrets: Record<string, string>;
  /** The largest body that is parsed as JSON. */
  maxJsonBytes: number;
}

export function readSetting<Name extends keyof Settings>(channel: Channel, name: Name): Settings[Name] {
  return (channel.now("settings", name) as Message<Settings[Name]>).value;
}

export function stub(channel: Channel): { env: Variables<Env>; secrets: Variables<Secrets> } {
  const held = channel.perJob((): Record<string, unknown> => ({}));
  const member = (name: "env" | "secrets"): PropertyDescriptor => ({
    enumerable: true,
    configurable: true,
    get: () => (held()[name] ??= Object.freeze(readSetting(channel, name))),
    set(value) {
      held()[name] = value;
    },
  });
  return Object.create(null, { env: member("env"), secrets: member("secrets") });
}

export function fake({ env, secrets, maxJsonBytes = DEFAULT_MAX_JSON_BYTES }: Partial<Settings>): Fake {
  const settings: Settings = { env: { ...env }, secrets: { ...secrets }, maxJsonBytes };
  return {
    answer: ({ value }: Message<keyof Settings>): Answer => ({ value: settings[value], body: "" }),
    members: {},
  };
}
