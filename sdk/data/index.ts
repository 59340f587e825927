export { ServiceError, type ServiceErrorCode, type Violation } from "./service.ts";
export type {
  Cache,
  Database,
  Dialect,
  ListOptions,
  ObjectSummary,
  Parameter,
  Queryable,
  Row,
  Statement,
  Storage,
  StoredObject,
  Transaction,
} from "./types.ts";
