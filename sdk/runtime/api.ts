/**
 * The part of `mik-sdk` that the gateway evaluates once, for all scripts. Stored scripts import these names, so none
 * may ever be removed. The SDK's other parts are bundled into a script, and must take these classes from here.
 */
export { CallError, isCallError } from "../capabilities/call.ts";
export { EmitError } from "../capabilities/events.ts";
export { FetchError } from "../capabilities/fetch.ts";
export { ServiceError } from "../data/service.ts";
export { ensure, guard } from "../http/outcome.ts";
export * from "../http/responses.ts";
export { status } from "../http/status.ts";
export { compose, logRequests, timeout } from "../routing/middleware.ts";
export { Upload } from "../routing/multipart.ts";
export { route } from "../routing/route.ts";
export { routes } from "../routing/routes.ts";
export { script } from "../routing/script.ts";
export { socket } from "../routing/socket.ts";
