// Where the scripts and the tests find things.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const WEB = fileURLToPath(new URL("..", import.meta.url));
export const ROOT = join(WEB, "..");
export const PAGE = join(WEB, "dist", "index.html");
export const TARGET = "wasm32-unknown-unknown";

/** Cargo's own settings may have moved the folder, so it is asked. */
export function builtByCargo(...path: string[]): string {
  const metadata = execFileSync("cargo", ["metadata", "--no-deps", "--format-version=1"], { cwd: ROOT });
  return join(JSON.parse(metadata.toString()).target_directory, ...path);
}

export const modulePath = () => builtByCargo(TARGET, "web", "ilocc_wasm.wasm");
