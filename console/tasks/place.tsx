import type { VNode } from "preact";
import { CopyButton } from "../ui/copy.tsx";
import { href } from "../ui/route.ts";

export function tasksPlace(tenant: string | null): string[] {
  return tenant ? ["tenants", tenant, "tasks"] : ["tasks"];
}

/** A page's name may hold any character, so it goes in the query. */
export function taskHref(tenant: string | null, run: string, name: string): string {
  return href([...tasksPlace(tenant), run], { page: name });
}

/** Where there is no clipboard, the link can still be copied from the browser's own menu. */
export function CopyLink({ url, title }: { url: string; title: string }): VNode {
  // The gateway does not know of a prefix that a proxy has put it below, and the console's own address does.
  const whole = new URL(`page${new URL(url, location.href).search}`, location.href).href;
  if (isSecureContext) return <CopyButton text={whole} face="Copy link" label={`Copy link to ${title}`} />;
  return (
    <a class="button" href={whole} target="_blank" rel="noreferrer" aria-label={`Link to ${title}`}>
      Its link
    </a>
  );
}
