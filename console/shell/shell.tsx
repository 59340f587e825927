import { Fragment, type VNode } from "preact";
import { useEffect, useErrorBoundary } from "preact/hooks";
import { type Session, signOut } from "../api/session.ts";
import type { TenantToken } from "../api/types.ts";
import { useLive } from "../overview/live.ts";
import { drafts } from "../scripts/drafts.ts";
import { TenantNav } from "../tenants/nav.tsx";
import { NewToken } from "../tenants/token.tsx";
import { Button } from "../ui/controls.tsx";
import { useScrollRestoration } from "../ui/history.ts";
import { SectionLinks } from "../ui/layout.tsx";
import { href, useRoute } from "../ui/route.ts";
import { Notice } from "../ui/states.tsx";
import { pageAt, sectionsFor } from "./pages.tsx";

function leave(newTokens: TenantToken[]): void {
  const unsaved = [drafts.size > 0 && "edits that are not deployed", newTokens.length > 0 && "the new token"];
  const losses = unsaved.filter(Boolean).join(" and ");
  if (losses && !confirm(`Sign out, and lose ${losses}?`)) return;
  drafts.clear();
  signOut();
}

/** Keeps the navigation alive if a page cannot draw what it was given. */
function ErrorBoundary({ children }: { children: VNode }): VNode {
  const [error, reset] = useErrorBoundary((thrown) => reportError(thrown));
  useEffect(reset, [location.hash]);
  if (!error) return children;
  return (
    <Notice tone="bad" title="This page could not be drawn">
      <p>Reload it: the gateway may have been upgraded. {String(error)}</p>
    </Notice>
  );
}

export function Shell({ session, newTokens }: { session: Session; newTokens: TenantToken[] }): VNode {
  const route = useRoute();
  const live = useLive();
  const { problem } = live.stats;
  const [section, tenant] = route.parts;
  const page = route.parts.join("/");
  useScrollRestoration(page);

  // `/stats` is missing only when the management API is off. The sign-in page then says what to do.
  useEffect(() => {
    if (problem?.code === "NOT_FOUND") signOut();
  }, [problem]);

  return (
    <div class="shell">
      <header class="top">
        <a class="brand" href={href([])}>
          <img src="console/icon.svg" alt="" /> mik
        </a>
        <nav class="tabs" aria-label="Sections">
          <SectionLinks sections={sectionsFor(session)} parts={route.parts} />
        </nav>
        <div class="who">
          <span class="muted">{session.tenant ? `Tenant ${session.tenant}` : "Admin"}</span>
          <Button look="quiet" onClick={() => leave(newTokens)}>
            Sign out
          </Button>
        </div>
      </header>
      <main class="stack">
        {problem && (
          <Notice tone="warn" title={problem.detail}>
            <p>The console keeps trying, and shows what it last saw.</p>
          </Notice>
        )}
        {!session.tenant && section === "tenants" && tenant && <TenantNav tenant={tenant} parts={route.parts} />}
        {newTokens.map((each) => (
          <NewToken key={each.token} {...each} />
        ))}
        <Fragment key={page}>
          <ErrorBoundary>{pageAt(route, session, live)}</ErrorBoundary>
        </Fragment>
      </main>
    </div>
  );
}
