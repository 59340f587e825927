/** A `cron` value that cannot be used. */
export class ScheduleError extends Error {
  readonly hint: string;

  constructor(message: string, hint: string) {
    super(message);
    this.hint = hint;
  }
}
