// Builds dist/index.html. All is inside it, since a page that is opened from a disk may fetch nothing.

import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import type { Embedded, Example } from "../src/embedded";
import { modulePath, PAGE, ROOT, TARGET, WEB } from "./places";

/** Something to run each example on, if it reads input. */
const INPUTS: Record<string, string> = {
  hanoi: "3",
  primes: "1000",
  reverse: "stressed",
  tour: "7",
  wavefront: "8",
};

function compileModule(): Buffer {
  const cargo = ["build", "--package", "ilocc-wasm", "--profile", "web"];
  const { status } = spawnSync(process.execPath, ["ci/toolchain.mjs", TARGET, ...cargo], {
    cwd: ROOT,
    stdio: "inherit",
  });
  if (status !== 0) process.exit(1);
  return readFileSync(modulePath());
}

/** `prefix` is blank, or a folder within `examples/` and a slash. */
function examples(prefix: string, isFragment: boolean): Example[] {
  const folder = join(ROOT, "examples", prefix);
  const files = readdirSync(folder).filter((file) => file.endsWith(".iloc"));
  return files.sort().map((file) => {
    const name = prefix + basename(file, ".iloc");
    const source = readFileSync(join(folder, file), "utf8").replaceAll("\r\n", "\n");
    return { name, source, input: INPUTS[name] ?? "", isFragment };
  });
}

function bundle(entry: string): string {
  const entryPoints = [join(WEB, "src", entry)];
  const built = buildSync({ entryPoints, bundle: true, minify: true, target: "es2022", write: false });
  return built.outputFiles.map((file) => file.text).join("");
}

const module = compileModule();
const embedded: Embedded = {
  module: gzipSync(module, { level: 9 }).toString("base64"),
  worker: bundle("worker.ts"),
  examples: [...examples("", false), ...examples("fragments/", true)],
};
const parts: Record<string, string> = {
  STYLE: bundle("style.css"),
  // With no `<` left in it, the data cannot close its script element.
  DATA: JSON.stringify(embedded).replaceAll("<", "\\u003c"),
  SCRIPT: bundle("main.ts"),
};
const template = readFileSync(join(WEB, "src", "index.html"), "utf8");
const page = template.replace(/\/\*([A-Z]+)\*\//g, (whole, name) => parts[name] ?? whole);
mkdirSync(dirname(PAGE), { recursive: true });
writeFileSync(PAGE, page);

const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(1)} MB`;
console.log(`Wrote ${PAGE}: ${megabytes(page.length)}, from ${megabytes(module.length)} of WebAssembly.`);
