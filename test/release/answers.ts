/** What each route of `fixtures/old.ts` answers. The release is held to these too, so they are what it really gave. */
import { SECRET } from "./project.ts";

const QUERY_ERROR = "ServiceError QUERY_ERROR";
const STORAGE_ERROR = "ServiceError STORAGE_ERROR";

const ROW = {
  id: "number 1",
  absent: "object null",
  flag: "boolean true",
  small: "number -7",
  big: "bigint 9223372036854775807",
  ratio: "number 0.5",
  words: "string é€😀",
  bytes: "bytes 0,255",
  moment: "date 2024-02-29T12:34:56.789Z",
  doc: 'object {"a":[1,null]}',
};

export function answersOn(dialect) {
  return {
    "/settings": { env: { REGION: "eu" }, secrets: { API_KEY: SECRET } },
    "/clock": { hasWaited: true },
    "/json": { deepest: 1024, tooDeep: "SyntaxError", inText: 1200 },
    "/platform": {
      urls: ["https://example.com/a/b%20c?x=1#top", "https://example.com:8443"],
      badUrl: "TypeError ERR_INVALID_URL",
      form: [
        ["a", "1 2"],
        ["b", "é"],
        ["a", "\0"],
      ],
      encoding: "windows-1252",
      badEncoding: "RangeError",
      encoded: [195, 169, 226, 130, 172, 240, 159, 152, 128],
      decoded: ["€", "a\ufffd"],
      badText: "TypeError",
      streamed: ["a", "€"],
      base64: ["6QAh", "é\0!"],
      badBase64: ["InvalidCharacterError", "InvalidCharacterError"],
      isRandom: true,
    },
    "/fetch": {
      echo: { status: 200, twice: "a, b", body: { method: "PUT", url: "/echo?a=1", note: "hello", body: [0, 255] } },
      large: { length: 3 * 1024 * 1024, isInOrder: true },
      matched: 70,
      missing: 404,
      timeout: "FetchError HTTP-response-timeout",
      hangUp: "FetchError connection-terminated",
      denied: "FetchError HTTP-request-denied",
      badUrl: "FetchError HTTP-request-URI-invalid",
    },
    "/events/refused": { undeclared: "EmitError NOT_FOUND", tooLarge: "EmitError PAYLOAD_TOO_LARGE" },
    "/events/refused-in-transaction": { undeclared: "EmitError NOT_FOUND" },
    "/database/dialect": { named: dialect, only: dialect },
    "/database/values": {
      inserted: 1,
      reads: Array(5).fill(ROW),
      afterUpdate: "string changed",
      deleted: 1,
      afterDelete: null,
    },
    "/database/transactions": {
      during: { savepoint: "RangeError", inside: ["outer", "inner"], outside: [] },
      rolledBack: "RangeError",
      failedCommit: QUERY_ERROR,
      after: ["outer", "inner"],
      deleted: 2,
    },
    "/database/failures": {
      unique: `${QUERY_ERROR} unique`,
      notNull: `${QUERY_ERROR} not-null`,
      check: `${QUERY_ERROR} check`,
      foreignKey: `${QUERY_ERROR} foreign-key`,
      data: `${QUERY_ERROR} data`,
      syntax: QUERY_ERROR,
      refused: QUERY_ERROR,
    },
    "/cache": {
      values: ['object {"a":"é"}', "bytes 0,255", null],
      exists: [true, false],
      counts: [1, 1 + 2 ** 40, 1 - 2 ** 40],
      notACounter: QUERY_ERROR,
      longKey: QUERY_ERROR,
      deleted: [true, true, true, false],
    },
    "/storage": {
      object: { key: "box/b", sizeBytes: 2, contentType: "image/png", body: "bytes 0,255" },
      isDated: true,
      absent: null,
      listed: ["box/a 2", "box/b 2", "box/c 7"],
      page: ["box/b 2"],
      link: "/storage/files/box/a",
      badKey: STORAGE_ERROR,
      badLimit: STORAGE_ERROR,
      longLink: STORAGE_ERROR,
      left: [],
    },
    "/not-granted": { failures: ["ServiceError SERVICE_NOT_FOUND"] },
  };
}
