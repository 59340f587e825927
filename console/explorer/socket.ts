/** The explorer's WebSocket. */
import { useEffect, useRef, useState } from "preact/hooks";
import { api } from "../api/session.ts";
import type { RequestSummary } from "../api/types.ts";
import { keepTokenOut, pathOf, refuse, urlAt } from "./send.ts";
import { append, describeClose, describeMessage, type Entry, type Wording } from "./transcript.ts";

/** What a subprotocol may consist of. */
const PROTOCOL = /^[\w!#$%&'*+.^`|~-]+$/;

export interface SocketState {
  phase: "closed" | "connecting" | "open" | "closing";
  entries: Entry[];
  /** Set if it never opened: the gateway's records that may be of this handshake. */
  refusals?: RequestSummary[];
}

export interface ExplorerSocket extends SocketState {
  /** Rejects with an `ApiError` for what cannot be sent. */
  connect(path: string, userToken: string): Promise<void>;
  /** Throws as `connect` rejects. */
  send(message: string | ArrayBuffer): void;
  close(): void;
}

/** Newest first. None if they cannot be read. */
function recentRequests(limit: number): Promise<RequestSummary[]> {
  return api("GET /requests", { query: { limit: String(limit) } }).then(
    ({ requests }) => requests,
    () => [],
  );
}

/**
 * A browser hides the status of a handshake that fails, and asking again over HTTP would run `onConnect` again. So this
 * looks among the requests that the gateway has recorded since `latest`. Other clients' may be among them: a page can
 * mark its own handshake only in the query or the subprotocols, and either would change what the socket gets.
 */
async function findRefusals(url: URL, latest: RequestSummary | undefined): Promise<RequestSummary[]> {
  const recent = await recentRequests(1000);
  const end = recent.findIndex(({ id, attempt }) => id === latest?.id && attempt === latest.attempt);
  const since = end < 0 ? recent : recent.slice(0, end);
  return since.filter(({ name, status }) => name === `GET ${pathOf(url)}` && status !== 101);
}

function protocolsFor(userToken: string): string[] {
  if (userToken === "") return [];
  if (PROTOCOL.test(userToken) && userToken.toLowerCase() !== "bearer") return ["bearer", userToken];
  return refuse("A browser sends the token as a subprotocol, which cannot hold spaces or characters such as / and =.");
}

/** One connection at a time, which is closed when the component goes. `token` is the session's, and is never sent. */
export function useSocket(token: string): ExplorerSocket {
  const [state, setState] = useState<SocketState>({ phase: "closed", entries: [] });
  const held = useRef<{ socket?: WebSocket; isGone?: boolean }>({}).current;
  useEffect(
    () => () => {
      held.isGone = true;
      held.socket?.close(1000);
    },
    [],
  );

  function record(kind: Entry["kind"], wording: Wording, phase?: SocketState["phase"]): void {
    setState((before) => ({ phase: phase ?? before.phase, entries: append(before.entries, kind, wording) }));
  }

  async function connect(path: string, typedToken: string): Promise<void> {
    const url = urlAt(path);
    const userToken = typedToken.trim().replace(/^Bearer\s+/i, "");
    keepTokenOut("request", `${path}\nBearer ${userToken}`, token);
    const protocols = protocolsFor(userToken);
    const [latest] = await recentRequests(1);
    if (held.isGone) return;

    const socket = new WebSocket(url.origin.replace("http", "ws") + url.pathname + url.search, protocols);
    held.socket = socket;
    setState({ phase: "connecting", entries: [] });
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => record("received", describeMessage(data));
    socket.onclose = async () => {
      if (held.isGone) return;
      const refusals = await findRefusals(url, latest);
      setState({ phase: "closed", entries: [], refusals });
    };
    socket.onopen = () => {
      record("opened", { text: pathOf(url) + url.search }, "open");
      socket.onclose = ({ code, reason }) => record("closed", describeClose(code, reason), "closed");
    };
  }

  function send(message: string | ArrayBuffer): void {
    if (held.socket?.readyState !== WebSocket.OPEN) refuse("It is not connected.");
    keepTokenOut("message", typeof message === "string" ? message : new TextDecoder().decode(message), token);
    held.socket.send(message);
    record("sent", describeMessage(message));
  }

  function close(): void {
    const { socket } = held;
    if (!socket || socket.readyState === WebSocket.CLOSED) return;
    // Giving up on a handshake is no refusal.
    if (socket.readyState === WebSocket.CONNECTING) socket.onclose = () => setState({ phase: "closed", entries: [] });
    socket.close(1000);
    setState((before) => ({ ...before, phase: "closing" }));
  }

  return { ...state, connect, send, close };
}
