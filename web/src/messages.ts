// What the page and a worker say to each other.

import type { Reply, Request } from "./protocol";

/** How much of a program's output is kept, in characters, from its end. */
export const MAX_OUTPUT = 500_000;

export interface Job {
  module: WebAssembly.Module;
  request: Request;
}

export type Event = { output: string } | { progress: string };
export type Message = Event | { reply: Reply };
