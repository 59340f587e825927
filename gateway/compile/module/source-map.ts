import {
  decodedMappings,
  encodedMappings,
  presortedDecodedMap,
  type SourceMapSegment,
  TraceMap,
} from "@jridgewell/trace-mapping";

/** A library's file is named from its package, so that the map says nothing of the machine that built it. */
function libraryName(source: string): string | undefined {
  const inSdk = /(?:^|\/)dist\/sdk\/(.*\.js)$/.exec(source)?.[1];
  return inSdk ? `mik-sdk/${inSdk}` : /^(?:.*\/)?node_modules\/(.*)$/.exec(source)?.[1];
}

/** For storing in the component. Keeps lines and columns for the user's files, and only lines for libraries. */
export function compactSourceMap(json: string): string {
  const map = new TraceMap(json);
  const libraries = map.sources.map((source) => libraryName(source ?? ""));
  const sources = map.sources.map((source, index) => libraries[index] ?? source);
  const addsNothing = ([, source, line]: SourceMapSegment, before: SourceMapSegment | undefined): boolean =>
    source !== undefined && libraries[source] !== undefined && before?.[1] === source && before[2] === line;
  const mappings = decodedMappings(map).map((segments) =>
    segments
      .filter((segment, index) => !addsNothing(segment, segments[index - 1]))
      .map((segment) => segment.slice(0, 4) as SourceMapSegment),
  );
  const compact = presortedDecodedMap({ version: 3, names: [], sources, mappings });
  return JSON.stringify({ version: 3, names: [], sources, mappings: encodedMappings(compact) });
}
