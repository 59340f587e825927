import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Banner, PageElement, PageField } from "../api/types.ts";
import type { Tone } from "../ui/badges.tsx";
import { Table } from "../ui/layout.tsx";
import { Notice } from "../ui/states.tsx";

const TONES: Record<Banner["tone"], Tone> = { info: "info", success: "good", warning: "warn", error: "bad" };

type Shown = Exclude<PageElement, PageField>;

/** An element of a page that is only read. It is drawn once, so a long table does not slow typing down. */
export function Display({ element }: { element: Shown }): VNode {
  return useMemo(() => draw(element), [element]);
}

function draw(element: Shown): VNode {
  switch (element.type) {
    case "banner":
      return (
        <Notice tone={TONES[element.tone]} title={element.title}>
          {element.description && <p>{element.description}</p>}
        </Notice>
      );
    case "text":
      return <p>{element.text}</p>;
    case "table": {
      const { rows } = element;
      const columns = element.columns.map((title, at) => ({ title, cell: (row: number) => rows[row]?.[at] }));
      return (
        <div class="card scrolls">
          <Table rows={[...rows.keys()]} keyOf={(row) => row} columns={columns} />
        </div>
      );
    }
  }
}
