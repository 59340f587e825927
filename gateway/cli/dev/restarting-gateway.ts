import type { Config } from "../../config/index.ts";
import { type Gateway, type GatewayOptions, startGateway } from "../../start.ts";

/** A gateway that is replaced whenever its settings change. */
export class RestartingGateway {
  readonly #options: GatewayOptions;
  #gateway: Gateway | undefined;
  /** As it was configured, which may be 0, and as it turned out. */
  #port: { asked: number; bound: number } | undefined;

  constructor(options: GatewayOptions) {
    this.#options = options;
  }

  get isUp(): boolean {
    return this.#gateway !== undefined;
  }

  /** Gives the URL. The old gateway stops first only when the new one needs its port. */
  async start({ server }: Config): Promise<string> {
    const keptPort = server.port === this.#port?.asked ? this.#port.bound : undefined;
    if (keptPort) await this.close();
    const next = await startGateway({ ...this.#options, port: keptPort ?? server.port });
    await this.close();
    this.#gateway = next;
    this.#port = { asked: server.port, bound: Number(new URL(next.url).port || 80) };
    return next.url;
  }

  async close(): Promise<void> {
    await this.#gateway?.close();
    this.#gateway = undefined;
  }
}
