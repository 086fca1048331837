// What the build puts in the page.

import { byId } from "./dom";

export interface Example {
  name: string;
  source: string;
  input: string;
  isFragment: boolean;
}

export interface Embedded {
  /** ilocc, compressed with gzip, in base 64. */
  module: string;
  /** The script of `worker.ts`. */
  worker: string;
  examples: Example[];
}

export const embedded: Embedded = JSON.parse(byId("embedded").textContent);
