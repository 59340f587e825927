import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Button } from "./controls.tsx";

const SAY_FOR_MS = 3000;

/** Outside a secure context there is no clipboard and so no button. Give the text the class `copyable` for that case. */
export function CopyButton({ text, label, face }: { text: string; label?: string; face?: string }): VNode | null {
  const [outcome, setOutcome] = useState<string>();
  useEffect(() => {
    if (!outcome) return;
    const timer = setTimeout(setOutcome, SAY_FOR_MS, undefined);
    return () => clearTimeout(timer);
  }, [outcome]);
  const copy = (): Promise<void> =>
    navigator.clipboard.writeText(text).then(
      () => setOutcome("Copied"),
      () => setOutcome("Select it to copy"),
    );
  if (!isSecureContext) return null;
  return (
    <Button label={outcome ?? label} onClick={copy}>
      {outcome ?? face ?? "Copy"}
    </Button>
  );
}
