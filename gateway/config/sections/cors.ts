import { flag, list, matching, table, whole } from "../values.ts";

const origin = matching(
  /^(\*|[a-z][a-z\d+.-]*:\/\/[^\s/]+)$/,
  'must be "*" or an origin with no path or final slash, such as "https://app.example.com"',
);
const token = matching(/^[\w!#$%&'*+.^`|~-]+$/, "must be one method or header name");

export const cors = table({
  origins: list(origin),
  methods: list(token),
  headers: list(token),
  credentials: flag.default(false),
  max_age: whole(0).optional(),
});
