import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError } from "../api/client.ts";
import { api } from "../api/session.ts";
import { Field } from "../ui/controls.tsx";
import { ConfirmButton } from "../ui/dialog.tsx";
import { go } from "../ui/route.ts";

function parseInput(json: string): unknown {
  try {
    return json.trim() === "" ? undefined : JSON.parse(json);
  } catch (thrown) {
    throw new ApiError({ status: 400, detail: `The input is not JSON: ${(thrown as SyntaxError).message}.` });
  }
}

export function StartRun(): VNode {
  const [script, setScript] = useState("");
  const [input, setInput] = useState("");
  async function start(): Promise<void> {
    const { id } = await api("POST /runs", { body: { script, input: parseInput(input) } });
    go(["runs", id]);
  }
  return (
    <ConfirmButton text="Start run" title="Start a run" look="primary" onConfirm={start}>
      <Field label="Script" required value={script} onInput={setScript} />
      <Field
        label="Input (optional)"
        hint="JSON, which the script gets as req.body."
        rows={5}
        value={input}
        onInput={setInput}
      />
    </ConfirmButton>
  );
}
