export { type OpenTestServices, openTestServices } from "./capabilities/services/testing.ts";
export { type Gateway, type GatewayOptions, startGateway } from "./start.ts";
