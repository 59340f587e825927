import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { getLineInfo } from "acorn";
import { type Message, type TransformOptions, transform } from "esbuild";
import { type Fault, isFault } from "../../core/fault.ts";
import { isBuildFailure, toDiagnostic } from "../bundling/sources.ts";
import { link } from "./link.ts";
import { FREE_REQUIRE, outline } from "./outline.ts";
import { COMPILER, type Compiled, invalidScript, type Place, type UploadSource } from "./script.ts";

/** The HTTP thread decodes a map to log a stack, so a larger one is dropped. */
const MAX_SOURCE_MAP_CHARS = 256 * 1024;

const OPTIONS = {
  loader: "ts",
  target: "es2023",
  // An import that is never used is still an import, and is refused like the others.
  tsconfigRaw: { compilerOptions: { importsNotUsedAsValues: "preserve" } },
  define: { require: FREE_REQUIRE, "process.env.NODE_ENV": '"production"' },
  minifyWhitespace: true,
  legalComments: "none",
  sourcemap: "external",
  sourcesContent: false,
  logLevel: "silent",
} satisfies TransformOptions;

function placeOf(offset: number, code: string, sourceMap: string): Place | undefined {
  const { line, column } = getLineInfo(code, offset);
  const found = originalPositionFor(new TraceMap(sourceMap), { line, column });
  return found.line === null ? undefined : { line: found.line, column: found.column + 1 };
}

async function toJavaScript({ name, source }: UploadSource): Promise<{ code: string; map: string } | Fault> {
  try {
    return await transform(source, { ...OPTIONS, sourcefile: `${name}.ts` });
  } catch (thrown) {
    if (!isBuildFailure(thrown)) throw thrown;
    const { message, line = 1, column = 1 } = toDiagnostic(thrown.errors[0] as Message, name, "/");
    return invalidScript(message, { line, column });
  }
}

/**
 * Compiles an upload without running it. The source only meets esbuild's `transform`, which has no file system, and
 * never its bundler: no import, comment or setting can make it read a file.
 */
export async function compileUpload(upload: UploadSource): Promise<Compiled | Fault> {
  const output = await toJavaScript(upload);
  if (isFault(output)) return output;
  const { code, map } = output;
  const imports = outline(code);
  if (!Array.isArray(imports)) return invalidScript(imports.message, placeOf(imports.at, code, map));

  const { preamble, body } = await link(code, imports);
  const shift = ";".repeat(preamble.split("\n").length - 1);
  const parsed = map.length > MAX_SOURCE_MAP_CHARS ? undefined : JSON.parse(map);
  const sourceMap = parsed ? JSON.stringify({ ...parsed, mappings: shift + parsed.mappings }) : "";
  return { compiler: COMPILER, code: preamble + body, sourceMap };
}
