export { type Gateway, type GatewayOptions, startGateway } from "./gateway.ts";
export { type OpenTestServices, openTestServices } from "./services/testing.ts";
