import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import type { RequestSummary } from "../api/types.ts";
import { Badge, type Tone } from "../ui/badges.tsx";
import { AS_TYPED, Button, Field, Form, Switch } from "../ui/controls.tsx";
import { clock, plural } from "../ui/format.ts";
import { useKept } from "../ui/history.ts";
import { Card } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Failure, Notice } from "../ui/states.tsx";
import { Unreachable, useAddress } from "./address.tsx";
import { keyOf, type Listed } from "./apis.ts";
import { refuse } from "./send.ts";
import { type ExplorerSocket, type SocketState, useSocket } from "./socket.ts";
import type { Entry } from "./transcript.ts";

const TONES: Record<SocketState["phase"], Tone> = {
  closed: "plain",
  connecting: "info",
  open: "good",
  closing: "info",
};

/** Within this distance of its end, the transcript follows what is added. */
const FOLLOW_PX = 24;

const FORMATS: [isBinary: boolean, text: string][] = [
  [false, "Text"],
  [true, "Binary"],
];

const REFUSALS: Record<number, string> = {
  400: "The query is not valid.",
  401: "It needs a user's token that is valid.",
  403: "This user, or a page of this origin, may not connect.",
  404: "There is no such socket, or it has nothing for this address.",
  426: "The request arrived as plain HTTP. A proxy in between may not pass WebSockets on.",
  429: "A rate limit turned it away.",
};

function explain(status: number): string {
  if (status < 400) return "That is an ordinary response, so this address is no socket.";
  return REFUSALS[status] ?? (status < 500 ? "The socket refused it." : "It failed, or the gateway had no room.");
}

/** `requests` are those for the socket's path that were refused while it tried to connect. */
function Refusal({ requests }: { requests: RequestSummary[] }): VNode {
  const [first] = requests;
  const listed = <a href={href(["requests"])}>recent requests</a>;
  if (!first?.status) {
    return (
      <Notice tone="bad" title="It did not connect">
        <p>
          A browser does not show why, and the attempt is not among the {listed} that you can see. Check the token, that
          the gateway is running, and that any proxy passes WebSockets on.
        </p>
      </Notice>
    );
  }
  const outcomes = [...new Set(requests.map(({ status, code }) => `${status} ${code ?? ""}`.trim()))];
  if (outcomes.length > 1) {
    return (
      <Notice tone="bad" title="It did not connect">
        <p>
          A browser does not show why, and other clients asked for this path at the same time. The {listed} have{" "}
          {outcomes.join(", ")}. Connect again to narrow it down.
        </p>
      </Notice>
    );
  }
  const record =
    requests.length > 1 ? (
      <>the {listed} for this path, which all ended so</>
    ) : (
      <a href={href(["requests", first.id])}>the request for this path</a>
    );
  return (
    <Notice tone="bad" title={`It did not connect: ${outcomes[0]}`}>
      <p>
        {explain(first.status)} A browser hides a handshake's status, so this is from the gateway's record of {record}.
      </p>
    </Notice>
  );
}

function parseHex(typed: string): ArrayBuffer {
  if (!/^\s*([\da-f]{2}\s*)*$/i.test(typed)) refuse("Write each byte as two hexadecimal digits, such as 01 ab ff.");
  return Uint8Array.from(typed.match(/\S\S/g) ?? [], (byte) => Number.parseInt(byte, 16)).buffer;
}

/** Whatever a message holds, it is only ever rendered as text. */
function Transcript({ entries }: { entries: Entry[] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const isFollowing = useRef(true);
  useLayoutEffect(() => {
    if (entries.length === 0) isFollowing.current = true;
    if (isFollowing.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [entries]);
  function noteScroll({ scrollHeight, scrollTop, clientHeight }: HTMLElement): void {
    isFollowing.current = scrollHeight - scrollTop - clientHeight < FOLLOW_PX;
  }

  return (
    <div
      ref={box}
      class="transcript"
      role="log"
      aria-label="Transcript"
      // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
      tabIndex={0}
      onScroll={(event) => noteScroll(event.currentTarget)}
    >
      {entries.length === 0 ? (
        <Empty title="Nothing has passed yet">Connect, and what is sent and received appears here.</Empty>
      ) : (
        <ol class="log">
          {entries.map(({ number, atMs, kind, text, note }) => (
            <li key={number} class={kind}>
              <span class="muted">{clock(atMs)}</span> <span class="source">{kind}</span>{" "}
              <div class="message">
                <span>{text}</span> {note && <span class="muted">({note})</span>}
              </div>
            </li>
          ))}
        </ol>
      )}
    </div>
  );
}

function Messages({ socket, operation }: { socket: ExplorerSocket; operation: Listed }): VNode {
  const { phase, entries } = socket;
  const [message, setMessage] = useKept(`message ${keyOf(operation)}`, operation.socket?.example ?? "");
  const [isBinary, setBinary] = useKept(`binary ${keyOf(operation)}`, false);
  const action = useAction();
  const dropped = (entries[0]?.number ?? 1) - 1;
  const state = (
    <>
      {dropped > 0 && <span class="muted">{plural(dropped, "earlier line")} dropped</span>}
      <span role="status">
        <Badge tone={TONES[phase]}>{phase}</Badge>
      </span>
    </>
  );
  return (
    <Card title="Messages" actions={state}>
      <Transcript entries={entries} />
      <Form
        class="stack padded ruled"
        onSubmit={() => action.run(async () => socket.send(isBinary ? parseHex(message) : message))}
      >
        <Field
          label="Message"
          rows={3}
          hint={isBinary ? "Bytes in hexadecimal, such as 01 ab ff." : "Text or JSON. It is sent as typed."}
          value={message}
          onInput={setMessage}
        />
        <Failure problem={action.problem} />
        <div class="row end">
          <Switch label="Send as" options={FORMATS} value={isBinary} onChange={setBinary} />
          <Button look="primary" isIdle={phase !== "open"}>
            Send
          </Button>
        </div>
      </Form>
    </Card>
  );
}

/** `token` is the session's. */
export function SocketForm({ operation, token }: { operation: Listed; token: string }): VNode {
  const [path, setPath] = useKept(`path ${keyOf(operation)}`, operation.path);
  const [userToken, setUserToken] = useKept(`token ${keyOf(operation)}`, "");
  const address = useAddress(operation, path);
  const socket = useSocket(token);
  const action = useAction();
  const isClosed = socket.phase === "closed";
  const scopes = operation.scopes.length > 0 ? ` It needs one with ${operation.scopes.join(", ")}.` : "";

  // One button for both, so that it keeps the focus. Only a closed socket's submits, so Enter in a field closes nothing.
  const button = isClosed ? (
    <Button look="primary" isIdle={action.isBusy}>
      Connect
    </Button>
  ) : (
    <Button isIdle={socket.phase === "closing"} onClick={socket.close}>
      Disconnect
    </Button>
  );

  return (
    <div class="stack">
      <Card title={operation.summary ?? operation.group}>
        <Form
          class="stack padded"
          onSubmit={() => isClosed && action.run(() => socket.connect(address.path, userToken))}
        >
          <Unreachable operation={operation} />
          <div class="row address">
            <input
              {...AS_TYPED}
              aria-label="Path"
              value={path}
              onInput={(event) => setPath(event.currentTarget.value)}
            />
            {button}
          </div>
          {address.fields}
          <Field
            label="User's token (optional)"
            hint={`Offered as the subprotocol after "bearer".${scopes} Your management token is never sent.`}
            value={userToken}
            onInput={setUserToken}
          />
        </Form>
      </Card>
      <Failure problem={action.problem} />
      {socket.refusals && !action.problem && <Refusal requests={socket.refusals} />}
      <Messages socket={socket} operation={operation} />
    </div>
  );
}
