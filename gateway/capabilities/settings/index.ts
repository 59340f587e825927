import type { Capability } from "../index.ts";

export const capability: Capability = {
  inline: ({ value: name }, { guest }) =>
    name === "env" || name === "secrets" || name === "maxJsonBytes" ? { value: guest[name], body: "" } : undefined,
  interfaces: {
    "mik:host/settings": ({ guest }) => ({
      env: () => Object.entries(guest.env),
      secrets: () => Object.entries(guest.secrets),
      maxJsonBytes: () => guest.maxJsonBytes,
    }),
  },
};
