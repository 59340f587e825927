import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../api/hooks.ts";
import type { RequestSummary } from "../api/types.ts";
import { Badge, type Tone } from "../ui/badges.tsx";
import { AS_TYPED, Button, Field, Form } from "../ui/controls.tsx";
import { clock, plural } from "../ui/format.ts";
import { Card } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty, Failure, Notice } from "../ui/states.tsx";
import { Unreachable, useAddress } from "./address.tsx";
import type { Listed } from "./apis.ts";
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

function Refusal({ request }: { request: RequestSummary | undefined }): VNode {
  if (!request?.status) {
    return (
      <Notice tone="bad" title="It did not connect">
        <p>
          A browser does not show why, and the attempt is not among the <a href={href(["requests"])}>recent requests</a>{" "}
          that you can see. Check the token, that the gateway is running, and that any proxy passes WebSockets on.
        </p>
      </Notice>
    );
  }
  const { id, status, code } = request;
  return (
    <Notice tone="bad" title={`It did not connect: ${status} ${code ?? ""}`}>
      <p>
        {explain(status)} A browser hides a handshake's status, so this is from the gateway's record of{" "}
        <a href={href(["requests", id])}>the latest request for this path</a>.
      </p>
    </Notice>
  );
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

function Messages({ socket, example }: { socket: ExplorerSocket; example: string }): VNode {
  const { phase, entries } = socket;
  const [message, setMessage] = useState(example);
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
      <Form class="stack padded ruled" onSubmit={() => action.run(async () => socket.send(message))}>
        <Field
          label="Message"
          rows={3}
          hint="Text or JSON. It is sent as typed."
          value={message}
          onInput={setMessage}
        />
        <Failure problem={action.problem} />
        <div class="row end">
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
  const [path, setPath] = useState(operation.path);
  const [userToken, setUserToken] = useState("");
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
      {socket.refusal && !action.problem && <Refusal request={socket.refusal.request} />}
      <Messages socket={socket} example={operation.socket?.example ?? ""} />
    </div>
  );
}
