import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { ApiError } from "../api/client.ts";

/** What was typed, if it can be sent in a header. */
export function parseToken(typed: string): string {
  if (/^[\x20-\x7e]+$/.test(typed.trim())) return typed.trim();
  throw new ApiError({ status: 400, detail: "That is not a token. Copy it again, with nothing around it." });
}

/** Takes the focus as it appears. */
export function TokenField({ value, onInput }: { value: string; onInput(value: string): void }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => input.current?.focus(), []);
  return (
    <label class="field">
      <span>Token</span>
      <input
        ref={input}
        type="password"
        required
        autocomplete="off"
        value={value}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
    </label>
  );
}
