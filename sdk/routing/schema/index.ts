/** Validation, for modules and scripts alike. Nothing here imports zod: guests pay only for the schemas they use. */
export type { FieldError } from "./check.ts";
export type { Accepted, Contract, Parsed, Schema } from "./contract.ts";
export { type Description, describeRoutes } from "./description.ts";
export { refuseScopes } from "./scopes.ts";
export { type Checked, createResponseFilter, createValidator } from "./validator.ts";
