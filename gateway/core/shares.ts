/**
 * An amount of something that tenants and the platform all draw on. A tenant may hold no more than it leaves free: half
 * when it is alone, a quarter if it is the second, and so on. One that holds nothing may take whatever fits, and so may
 * the platform, which is `null`.
 */
export class Shares {
  readonly #total: number;
  readonly #held = new Map<string, number>();
  #free: number;

  constructor(total: number) {
    this.#total = total;
    this.#free = total;
  }

  get isUnused(): boolean {
    return this.#free === this.#total;
  }

  /**
   * Whether `tenant` may take `amount` more. `alreadyHeld` is what it holds of the same item, such as the start of a
   * body. A tenant that holds nothing else may take whatever is free.
   */
  hasRoom(tenant: string | null, amount = 1, alreadyHeld = 0): boolean {
    const held = tenant === null ? 0 : (this.#held.get(tenant) ?? 0);
    return amount <= this.#free && (held <= alreadyHeld || held + amount <= this.#free - amount);
  }

  /** There must be room. */
  take(tenant: string | null, amount = 1): void {
    this.#free -= amount;
    if (tenant === null) return;
    const held = (this.#held.get(tenant) ?? 0) + amount;
    if (held > 0) this.#held.set(tenant, held);
    else this.#held.delete(tenant);
  }

  giveBack(tenant: string | null, amount = 1): void {
    this.take(tenant, -amount);
  }
}
