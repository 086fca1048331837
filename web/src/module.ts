// One call of the WebAssembly module. `web/wasm/lib.rs` is the other side.

import type { Action, Failure, Reply, Request } from "./protocol";

const CHANNELS = ["reply", "output", "progress", "panic"] as const;

export interface Listener {
  /** Also called often with no bytes, while a program runs. They are good only during the call. */
  output?(bytes: Uint8Array): void;
  progress?(step: string): void;
}

interface Exports {
  memory: WebAssembly.Memory;
  serve(length: number): void;
}

/** Each call has an instance of its own, which gives its memory back and leaves no damage behind. */
export function call<A extends Action>(
  module: WebAssembly.Module,
  request: Request<A>,
  listener: Listener = {},
): Reply<A> {
  const encoded = new TextEncoder().encode(JSON.stringify(request));
  const heard = { reply: "", panic: "" };
  let exports: Exports;
  // Addresses arrive as signed numbers.
  const view = (address: number, length: number) =>
    new Uint8Array(exports.memory.buffer, address >>> 0, length >>> 0);
  const host = {
    receive: (to: number) => view(to, encoded.length).set(encoded),
    send(number: number, from: number, length: number) {
      const [channel, bytes] = [CHANNELS[number], view(from, length)];
      if (channel === "output") listener.output?.(bytes);
      else if (channel === "progress") listener.progress?.(new TextDecoder().decode(bytes));
      else if (channel) heard[channel] = new TextDecoder().decode(bytes);
    },
  };
  try {
    exports = new WebAssembly.Instance(module, { host }).exports as unknown as Exports;
    exports.serve(encoded.length);
    return JSON.parse(heard.reply);
  } catch (thrown) {
    return crash(heard.panic, thrown);
  }
}

/** Rust aborts with no message when memory runs out, and the browser throws when the stack does. */
function crash(panic: string, thrown: unknown): Failure {
  const error = panic
    ? `error: ilocc failed inside: ${panic}\nThis is a bug in ilocc. Please report it, with a link to this ` +
      "program. Until it is fixed, -O0 or another list of passes may avoid it."
    : `error: ilocc stopped (${thrown}).\nThe program may need more memory or stack than a browser gives; ` +
      "the command line has more.";
  return { error, problems: [], hasCrashed: true };
}
