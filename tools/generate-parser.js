// Makes the parser of schema files from its grammar, so that the package needs no parser library when it runs.
import { readFileSync, writeFileSync } from "node:fs";
import peggy from "peggy";

const file = "gateway/codegen/language/grammar.peggy";
const source = peggy.generate(readFileSync(file, "utf8"), { grammarSource: file, output: "source", format: "es" });
writeFileSync(`dist/${file}.js`, source);
