import fc from "fast-check";
import t from "tap";
import { ScheduleError } from "#gateway/config/cron/english";
import { Timetable } from "#gateway/config/cron/timetable";

const SEEDED = { seed: 7, numRuns: 300 };
const MONDAY = Date.parse("2026-01-05T00:00Z");
const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

const patternsOf = (text) => new Timetable(text, "UTC").patterns.join(" | ");

t.test("English becomes cron fields", async (t) => {
  for (const [text, patterns] of Object.entries({
    "every 10 minutes": "*/10 * * * *",
    "every 2 hours": "0 */2 * * *",
    "every 30 minutes from 10am to 2pm": "*/30 10-14 * * *",
    "every 2 hours from 9am to 5pm": "0 9-17/2 * * *",
    "every day at 6am": "0 6 * * *",
    "every weekday at 8am": "0 8 * * 1-5",
    "every tuesday and thursday at 9am, 12pm, and 5pm": "0 9,12,17 * * 2,4",
    "  Every  Day at 12 AM ": "0 0 * * *",
    "every 15 seconds": "*/15 * * * * *",
    "every 60 minutes": "0 * * * *",
    "every 24 hours": "0 0 * * *",
    "every 3 hours from 10pm to 4am on weekends": "0 22,1,4 * * 0,6",
    "every fri to mon at noon": "0 12 * * 5,6,0,1",
    "daily at 9am and 17:30": "0 9 * * * | 30 17 * * *",
    "every month on the 1st and the last day at 6:15pm": "15 18 1,L * *",
  })) {
    t.equal(patternsOf(text), patterns, text);
  }
});

t.test("a fault is named", async (t) => {
  for (const [text, message] of Object.entries({
    "every 5 hours": "every 5 hours does not divide a day evenly",
    "every 7 minutes": "every 7 minutes does not divide an hour evenly",
    "every 0 minutes": "every 0 minutes does not divide an hour evenly",
    "every 3 days": '"3 days" is not in seconds, minutes or hours',
    "0 9am * * *": '"9am" is not valid in the hours field',
    "0 0 25 * * *": '"25" is not valid in the hours field',
    "0 1:2 * * *": '"1:2" is not valid in the hours field',
    "0 9 * *": 'cron takes 5 to 7 fields, and "0 9 * *" has 4',
    "every tusday": '"tusday" is not a day',
    "every day at 9": '"9" is not a time of day',
    "every day at 13pm": '"13pm" is not a time of day',
    "every hour at 9am": '"at 9am" does not fit after "every hour"',
    constructor: '"constructor" is neither cron fields nor "every ..."',
  })) {
    t.throws(() => patternsOf(text), { message }, text);
  }
});

t.test("times hold across both changes of the clocks", async (t) => {
  const next = (cron, after, count) =>
    new Timetable(cron, "Europe/Berlin")
      .upcoming(Date.parse(after), count)
      .map((time) => time.toISOString().slice(8, 16));
  t.same(next("every day at 8am", "2026-03-28T00:00Z", 2), ["28T07:00", "29T06:00"]);
  t.same(next("every day at 8am", "2026-10-24T00:00Z", 2), ["24T06:00", "25T07:00"]);
  t.same(next("30 2 * * *", "2026-03-28T12:00Z", 2), ["29T01:00", "30T00:30"], "a skipped time fires at the change");
  t.same(next("30 2 * * *", "2026-10-24T12:00Z", 2), ["25T00:30", "26T01:30"], "a repeated time fires once");
  t.same(next("every hour", "2026-10-24T23:30Z", 3), ["25T00:00", "25T01:00", "25T02:00"], "an interval goes on");
});

t.test("a week has exactly the days and times that were written", async () => {
  const spell = ({ hour, minute, clock }) => {
    const minutes = String(minute).padStart(2, "0");
    return clock === 24
      ? `${hour}:${minutes}`
      : `${hour % 12 || 12}${minute ? `:${minutes}` : ""}${hour < 12 ? "am" : "pm"}`;
  };
  const time = fc.record({ hour: fc.nat(23), minute: fc.constantFrom(0, 5, 30), clock: fc.constantFrom(12, 24) });
  const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
  const property = fc.property(
    some(fc.nat(6)),
    some(time),
    fc.constantFrom(", ", " and ", ", and "),
    (days, times, and) => {
      const text = `every ${days.map((day) => DAYS[day]).join(and)} at ${times.map(spell).join(and)}`;
      const minutes = days.flatMap((day) => times.map(({ hour, minute }) => (day * 24 + hour) * 60 + minute));
      const expected = [...new Set(minutes)].sort((a, b) => a - b);
      const fired = new Timetable(text, "UTC")
        .upcoming(MONDAY - 1, expected.length + 1)
        .map((at) => (at - MONDAY) / 60_000);
      return fired.join() === [...expected, expected[0] + 7 * 24 * 60].join();
    },
  );
  fc.assert(property, { ...SEEDED, numRuns: 60 });
});

function isReadOrRefused(text) {
  try {
    return new Timetable(text, "UTC").next(MONDAY) > MONDAY;
  } catch (thrown) {
    if (thrown instanceof ScheduleError) return true;
    throw thrown;
  }
}

t.test("any text gives a timetable or a ScheduleError", async () => {
  const words =
    "every on at from to and , the day weekday month week mon friday hour hours minutes seconds 0 1 2 5 24 31 60 999999999999999999999 9am 12pm 17:30 noon 1st * */5 1-5 5-1 L ? # @daily";
  const word = fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...words.split(" ")) }, fc.string({ maxLength: 4 }));
  const property = fc.property(
    fc.constantFrom("every ", "every 2 hours ", "* * * ", ""),
    fc.array(word, { maxLength: 5 }),
    (start, rest) => isReadOrRefused(start + rest.join(" ")),
  );
  fc.assert(property, { ...SEEDED, numRuns: 3000 });
});

t.test("so do any five to seven fields", async () => {
  const piece = fc.constantFrom(..."* ? 0 1 7 30 31 59 2030 1.5 0x1 L W LW # / - , + : MON FEB".split(" "));
  const noise = fc.array(piece, { minLength: 1, maxLength: 3 }).map((pieces) => pieces.join(""));
  const field = fc.oneof({ weight: 3, arbitrary: fc.constant("*") }, noise);
  const fields = fc.array(field, { minLength: 5, maxLength: 7 }).map((each) => each.join(" "));
  fc.assert(fc.property(fields, isReadOrRefused), { ...SEEDED, numRuns: 2000 });
});
