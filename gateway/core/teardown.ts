/** Closes what was opened, in reverse order, so that a part outlives those that use it. */
export class Teardown {
  readonly #steps: (() => unknown)[] = [];

  add<Part extends { close(): unknown }>(part: Part): Part {
    this.defer(() => part.close());
    return part;
  }

  defer(step: () => unknown): void {
    this.#steps.push(step);
  }

  async close(): Promise<void> {
    for (const step of this.#steps.splice(0).reverse()) await step();
  }

  /** Runs `open`, and closes what it had opened if it fails partway. */
  static async guard<Result>(open: (parts: Teardown) => Promise<Result>): Promise<Result> {
    const parts = new Teardown();
    try {
      return await open(parts);
    } catch (error) {
      await parts.close();
      throw error;
    }
  }
}
