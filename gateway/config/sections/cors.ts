import { flag, list, matching, table, whole } from "../values.ts";

const origin = matching(
  /^(\*|[a-z][a-z\d+.-]*:\/\/[^\s/]+)$/,
  'must be "*" or an origin with no path or final slash, such as "https://app.example.com"',
).refine(
  (value) => !/^https?:/.test(value) || (URL.canParse(value) && !value.includes("*")),
  "must name one host, with no * in it",
);
const token = matching(/^[\w!#$%&'*+.^`|~-]+$/, "must be one method or header name");

export const cors = table({
  origins: list(origin),
  methods: list(token),
  headers: list(token),
  credentials: flag.default(false),
  max_age: whole(0).optional(),
}).refine(({ origins, credentials }) => !(credentials && origins.includes("*")), {
  path: ["credentials"],
  error: 'must be false while origins has "*", or every site could act as its visitors',
});
