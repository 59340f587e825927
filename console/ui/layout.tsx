import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { href } from "./route.ts";

interface PageProps {
  title: string;
  /** The pages above this one, outermost first. */
  trail?: [label: string, href: string][];
  badge?: ComponentChildren;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

/** Takes the focus as it opens, as a newly loaded page would, so that Tab and screen readers go on from its title. */
export function Page({ title, trail, badge, about, actions, children }: PageProps): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => heading.current?.focus({ preventScroll: true }), []);
  useEffect(() => {
    document.title = `${title} · mik`;
  }, [title]);
  return (
    <>
      <header class="page-head">
        <div>
          {trail && (
            <nav class="trail" aria-label="Breadcrumb">
              {trail.map(([label, to]) => (
                <a key={to} href={to}>
                  {label}
                </a>
              ))}
            </nav>
          )}
          <div class="row">
            <h1 ref={heading} tabIndex={-1}>
              {title}
            </h1>
            {badge}
          </div>
          {about && <p class="muted">{about}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </>
  );
}

export type Section = [title: string, parts: string[]];

/** Marks the innermost of the sections that hold the place `parts`. */
export function SectionLinks({ sections, parts }: { sections: Section[]; parts: string[] }): VNode {
  const current = sections.findLast(
    ([, place]) => place[0] === parts[0] && place.every((part, at) => part === parts[at]),
  );
  return (
    <>
      {sections.map(([title, place]) => (
        <a key={title} href={href(place)} aria-current={place === current?.[1] ? "page" : undefined}>
          {title}
        </a>
      ))}
    </>
  );
}

export function Card(props: { title: string; actions?: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={props.title}>
      <header>
        <h2 tabIndex={-1}>{props.title}</h2>
        {props.actions && <div class="row">{props.actions}</div>}
      </header>
      {props.children}
    </section>
  );
}

/** Leaves out those without a value. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  const known = Object.entries(of).filter(([, value]) => value);
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export interface Column<Row> {
  title: string;
  cell(row: Row): ComponentChildren;
  /** `main` takes the spare width, `end` aligns right, and `wide` is left out on a narrow screen. */
  class?: string;
}

export function Table<Row>(props: { rows: Row[]; keyOf(row: Row): string | number; columns: Column<Row>[] }): VNode {
  const { rows, keyOf, columns } = props;
  return (
    <table>
      <thead>
        <tr>
          {columns.map((column) => (
            <th scope="col" class={column.class}>
              {column.title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {columns.map((column) => (
              <td class={column.class}>{column.cell(row)}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
