// The WebAssembly build must give what the command line gives, byte for byte.
//
// ILOCC names a native build, or else one is made. FOLDERS may name other folders of programs, as PATH does.

import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, delimiter, dirname, join, relative, resolve } from "node:path";
import { after, test } from "node:test";
import { builtByCargo, modulePath, ROOT } from "../scripts/places";
import { call } from "../src/module";
import type { Action, Reply, Request } from "../src/protocol";

/** What the playground calls its program. */
const FILE = "program.iloc";
const FOLDERS = process.env.FOLDERS?.split(delimiter) ?? ["examples", "tests/cases"];

function buildNative(): string {
  execFileSync("cargo", ["build", "--locked", "--release"], { cwd: ROOT, stdio: "inherit" });
  return builtByCargo("release", "ilocc");
}

const ilocc = process.env.ILOCC ?? buildNative();
const module = new WebAssembly.Module(readFileSync(modulePath()));
const scratch = mkdtempSync(join(tmpdir(), "ilocc-"));
after(() => rmSync(scratch, { recursive: true }));

const listed = call(module, { action: "catalog" });
assert.ok("result" in listed);
const catalog = listed.result;

function native(flags: string[]): Promise<{ failed: boolean; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    const options = { cwd: scratch, maxBuffer: 1 << 30 };
    execFile(ilocc, flags, options, (error, stdout, stderr) => resolve({ failed: !!error, stdout, stderr }));
  });
}

/** Unless `describe` says otherwise, the result is the text of the command's output. */
async function agree<A extends Action>(
  request: Request<A>,
  command: string,
  describe?: (reply: Reply<A>, output: string) => { stdout: string; stderr: string },
): Promise<void> {
  const running = native(command.split(/\s+/).filter(Boolean));
  const chunks: Buffer[] = [];
  const reply = call(module, request, { output: (bytes) => chunks.push(Buffer.from(bytes)) });
  const { failed, stdout, stderr } = await running;
  assert.equal("error" in reply, failed, `${command}: ${JSON.stringify(reply).slice(0, 400)} ${stderr}`);
  const ours = describe?.(reply, Buffer.concat(chunks).toString()) ?? { stdout: textOf(reply), stderr: "" };
  assert.ok(ours.stdout === stdout, `${command}: ${firstDifference(ours.stdout, stdout)}`);
  const ending = "error" in reply ? `${reply.error}\n` : ours.stderr;
  assert.ok(stderr.endsWith(ending), `${command}: ${ending} against ${stderr}`);
}

function textOf(reply: Reply): string {
  if ("error" in reply) return "";
  return typeof reply.result === "string" ? reply.result : "text" in reply.result ? reply.result.text : "";
}

function firstDifference(ours: string, theirs: string): string {
  const [left, right] = [ours.split("\n"), theirs.split("\n")];
  const at = left.findIndex((line, index) => line !== right[index]);
  return `line ${at + 1} is ${left[at]?.slice(0, 200)}, and natively ${right[at]?.slice(0, 200)}`;
}

function describeRun(reply: Reply<"run">, stdout: string) {
  if ("error" in reply) return { stdout, stderr: "" };
  const { operations, cycles } = reply.result;
  return {
    stdout,
    stderr: `Executed ${operations} operations${cycles === null ? "" : ` in ${cycles} cycles`}.\n`,
  };
}

/** A case is `NAME[.CASE].out`, perhaps with `.in` and `.args`. The large ones are for benchmarks. */
function runsOf(path: string): { input: string; preloads: string }[] {
  const [folder, name] = [dirname(path), basename(path, ".iloc")];
  const isCase = (file: string) => file.startsWith(`${name}.`) && file.endsWith(".out");
  let cases = readdirSync(folder).filter(isCase);
  if (cases.includes(`${name}.small.out`)) cases = [`${name}.small.out`];
  const read = (file: string) =>
    existsSync(join(folder, file)) ? readFileSync(join(folder, file), "utf8") : "";
  const runs = cases.map((file) => ({
    input: read(file.replace(/out$/, "in")),
    preloads: read(file.replace(/out$/, "args")),
  }));
  return runs.length ? runs : [{ input: "7\n", preloads: "" }];
}

function load(path: string): string {
  const reply = call(module, { action: "decode", bytes: [...readFileSync(path)] });
  assert.ok("result" in reply);
  writeFileSync(join(scratch, FILE), reply.result);
  return reply.result;
}

const isWhole = (path: string) => basename(dirname(path)) !== "fragments";

function programsIn(folder: string): string[] {
  const files = readdirSync(resolve(ROOT, folder), { recursive: true, encoding: "utf8" });
  const programs = files.filter((file) => file.endsWith(".iloc")).map((file) => resolve(ROOT, folder, file));
  assert.ok(programs.length, `${folder} has no programs`);
  return programs.sort();
}

for (const path of FOLDERS.flatMap(programsIn).filter(isWhole)) {
  test(`code and counts of ${relative(ROOT, path)}`, async () => {
    const source = load(path);
    for (const { name: level } of catalog.levels) {
      await agree({ action: "iloc", source, level }, `${FILE} -O${level} --emit iloc`);
      for (const target of ["riscv64", "x86_64"]) {
        const command = `${FILE} -O${level} --target ${target} -S --no-runtime -o -`;
        await agree({ action: "assembly", source, level, target }, command);
      }
    }
    for (const run of runsOf(path)) {
      writeFileSync(join(scratch, "in"), run.input);
      const header = /^\s*\/\/\s*SIM INPUT:.*\S/m.exec(source)?.[0].split(":")[1] ?? "";
      const command = `sim ${FILE} --stats -d in ${run.preloads.trim() || header}`;
      await agree({ action: "run", source, ...run }, command, describeRun);
      await agree(
        { action: "run", source, ...run, optimized: true, level: "3" },
        `${command} -O3`,
        describeRun,
      );
    }
    for (const machine of ["comp412-lab2", "comp412-lab3"]) {
      const command = `${FILE} --emit iloc --machine ${machine} --registers 4`;
      await agree({ action: "iloc", source, machine, registers: "4" }, command);
    }
  });
}

for (const path of programsIn("examples/fragments")) {
  test(`${relative(ROOT, path)} as a fragment`, async () => {
    const given = { source: load(path), fragment: "on" };
    const [passes, flags] = ["lvn,sccp,lcm,osr,dead", `${FILE} --fragment`];
    await agree({ action: "iloc", ...given }, flags);
    await agree(
      { action: "iloc", ...given, passes, liveOut: "none" },
      `${flags} --passes=${passes} --live-out=`,
    );
    await agree(
      { action: "explain", ...given, passes, target: "riscv64" },
      `explain ${flags} --passes=${passes} --target riscv64 -o -`,
    );
    for (const { name: analysis } of catalog.analyses) {
      await agree({ action: "analyze", ...given, analysis }, `analyze ${analysis} ${flags}`);
    }
  });
}

for (const path of programsIn("examples").filter(isWhole)) {
  test(`tables and explanation of ${relative(ROOT, path)}`, async () => {
    const source = load(path);
    for (const { name: analysis } of catalog.analyses) {
      const command = `analyze ${analysis} ${FILE}`;
      await agree({ action: "analyze", source, analysis }, command);
      await agree({ action: "analyze", source, analysis, optimized: true, level: "2" }, `${command} -O2`);
    }
    const [input, preloads] = ["7\n", source.includes("SIM INPUT") ? "-i 1024 1 2 3 4" : ""];
    writeFileSync(join(scratch, "in"), input);
    const command = `explain ${FILE} --target riscv64 -o - -d in ${preloads}`;
    await agree({ action: "explain", source, input, preloads, target: "riscv64" }, command);
  });
}
