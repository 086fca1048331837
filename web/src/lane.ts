// A worker that does one request at a time, and can be stopped.

import { embedded } from "./embedded";
import type { Event, Job, Message } from "./messages";
import type { Action, Reply, Request } from "./protocol";

const SCRIPT = URL.createObjectURL(new Blob([embedded.worker], { type: "text/javascript" }));

export class Lane {
  private worker?: Worker;
  /** Settles the request that is under way. */
  private settle?: (reply: Reply | undefined) => void;

  constructor(private readonly module: WebAssembly.Module) {}

  /** Stops the request before it. Gives `undefined` if it is stopped itself. */
  ask<A extends Action>(request: Request<A>, hear?: (event: Event) => void): Promise<Reply<A> | undefined> {
    this.stop();
    this.worker ??= new Worker(SCRIPT);
    this.worker.onmessage = ({ data }: MessageEvent<Message>) => {
      if ("reply" in data) this.finish(data.reply);
      else hear?.(data);
    };
    this.worker.onerror = (event) => {
      const error = `error: ilocc's worker failed: ${event.message ?? "it could not start"}`;
      this.finish({ error, problems: [], hasCrashed: true });
    };
    this.worker.postMessage({ module: this.module, request } satisfies Job);
    return new Promise((resolve) => {
      this.settle = (reply) => resolve(reply as Reply<A> | undefined);
    });
  }

  stop(): void {
    if (this.settle) this.finish(undefined);
  }

  private finish(reply: Reply | undefined): void {
    if (this.worker && (!reply || "hasCrashed" in reply)) {
      this.worker.onmessage = this.worker.onerror = null;
      this.worker.terminate();
      this.worker = undefined;
    }
    this.settle?.(reply);
    this.settle = undefined;
  }
}
