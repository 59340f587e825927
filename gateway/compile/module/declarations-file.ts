/** The name and the first line of a declaration file. By that line, a command knows its own. */

export const DECLARATIONS_FILE = "mik-env.d.ts";

export type Side = "platform" | "tenant";

const WRITTEN_BY = { platform: "// Written by `mik build`", tenant: "// Written by `mik types`" };

export const HEADINGS: Record<Side, string> = {
  platform: `${WRITTEN_BY.platform} from mik.toml, the modules and the scripts. Changes made here are lost.`,
  tenant: `${WRITTEN_BY.tenant} from what a gateway opens to a tenant. Changes made here are lost.`,
};

export function writerOf(text: string): Side | undefined {
  return (["platform", "tenant"] as const).find((side) => text.startsWith(WRITTEN_BY[side]));
}
