import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import t from "tap";
import { ROOT } from "../support/gateway.ts";

const MANUAL = readdirSync(join(ROOT, "docs")).filter((name) => name.endsWith(".md"));

const prose = (file) => readFileSync(file, "utf8").replace(/^```.*?^```$/gms, "");

/** As GitHub names them. */
function anchorsOf(file) {
  return Array.from(prose(file).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
}

t.test("every link leads to a file and a heading that exist", async (t) => {
  for (const page of ["README.md", "CONTRIBUTING.md", ...MANUAL.map((name) => `docs/${name}`)]) {
    const file = join(ROOT, page);
    const links = [...prose(file).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, path, anchor]) => {
      const target = path ? join(dirname(file), path) : file;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    });
    t.strictSame(
      broken.map(([link]) => link),
      [],
      page,
    );
  }
});

t.test("the index lists every page", async (t) => {
  const index = prose(join(ROOT, "docs/README.md"));
  t.strictSame(
    MANUAL.filter((name) => !index.includes(`](${name})`)),
    ["README.md"],
  );
});
