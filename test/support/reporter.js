/** tap's reporter, which `.taprc` names: a dot for each file, then the skips, the failures and a count. */
import { Transform } from "node:stream";
import { Parser } from "tap-parser";
import { stringify } from "tap-yaml";

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}`;

export default class Reporter extends Transform {
  #parser = new Parser();
  #files = 0;
  #passed = 0;
  /** How many tests were skipped, for each reason. */
  #skips = new Map();
  #failures = [];

  constructor() {
    super();
    this.#follow(this.#parser);
    this.#parser.on("assert", ({ ok }) => {
      this.#files++;
      this.push(ok ? "." : "F");
    });
  }

  #follow(parser) {
    let failuresBefore = 0;
    parser.on("child", (child) => {
      failuresBefore = this.#failures.length;
      this.#follow(child);
    });
    parser.on("assert", ({ ok, skip, fullname, diag, closingTestPoint }) => {
      const reason = skip === true ? fullname : skip;
      if (skip) this.#skips.set(reason, (this.#skips.get(reason) ?? 0) + 1);
      else if (ok) this.#passed += closingTestPoint ? 0 : 1;
      // A subtest that fails with no failure inside it has crashed or timed out.
      else if (!closingTestPoint || this.#failures.length === failuresBefore) this.#failures.push({ fullname, diag });
    });
  }

  _transform(chunk, _, done) {
    this.#parser.write(chunk);
    done();
  }

  _flush(done) {
    this.#parser.end();
    const lines = [""];
    for (const [reason, count] of this.#skips) lines.push(`${counted(count, "skipped")}: ${reason}`);
    for (const { fullname, diag } of this.#failures) {
      // How a crashed file was started says nothing of why it crashed.
      const { env, args, ...shown } = diag ?? {};
      lines.push("", `FAILED ${fullname}`, stringify(shown).replace(/^(?=.)/gm, "  "));
    }
    const skipped = [...this.#skips.values()].reduce((sum, count) => sum + count, 0);
    const counts = [
      counted(this.#passed, "passed"),
      counted(this.#failures.length, "failed"),
      counted(skipped, "skipped"),
    ];
    lines.push(`${counts.join(", ")}, in ${counted(this.#files, "files")} and ${Math.round(process.uptime())} s`);
    done(null, `${lines.join("\n")}\n`);
  }
}
