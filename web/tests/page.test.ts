// The built page, as a user meets it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, WEB } from "../scripts/places";
import { ADDRESS, linkTo, pageTest } from "./browser";

const DOUBLE = "read => r1\nloadI 2 => r2\nmult r1, r2 => r3\nwrite r3";
const CODE = ["#iloc", "#riscv64", "#x86_64"];

pageTest("every example compiles, and runs on its input", async (user, page) => {
  const names = (await page.locator("#example option").allTextContents()).slice(1);
  assert.deepEqual(
    names.map((name) => `${name}.iloc`).sort(),
    readdirSync(join(ROOT, "examples"), { recursive: true, encoding: "utf8" })
      .filter((file) => file.endsWith(".iloc"))
      .sort(),
  );
  for (const name of names) {
    await user.choose("#example", name);
    assert.equal(await page.locator(".failed").count(), 0, name);
    assert.equal(await page.isChecked("#fragment"), name.startsWith("fragments/"));
    if (name.startsWith("fragments/")) continue;
    assert.equal(await user.run(), "Both wrote the same output.", name);
    assert.notEqual(await user.text("#output"), "", name);
  }
});

pageTest("a run takes input and memory, and gives counts", async (user, page) => {
  await user.write(DOUBLE);
  await user.fill("#input", "21");
  await user.run();
  assert.equal(await user.text("#output"), "42\n");
  assert.deepEqual(await user.counts(), ["4", "6", "3", "3", "-25%", "-50%"]);
  await user.fill("#input", "22");
  assert.ok(await page.isVisible(".stale"));

  await user.choose("#example", "block");
  await user.run();
  assert.equal(await user.text("#output"), "62\n");
  await user.fill("#preloads", "-i 1024 1 2 3 4");
  await user.run();
  assert.equal(await user.text("#output"), "20\n");
  await user.fill("#preloads", "-i 1024 one");
  assert.match(await user.run(), /in Memory: `one`/);
});

pageTest("errors, warnings and faults are shown at their lines", async (user, page) => {
  await user.write('loadI 1 => r1\n// "é😀"\n  loadA0 r1, r1 => r2');
  await user.sees(".cm-line:has-text('loadA0') + .note.error", "did you mean `loadAO`?");
  assert.equal(await page.textContent(".cm-lintRange-error"), "loadA0");
  assert.equal(await page.textContent("#verdict"), "1 error, from line 3");
  assert.match(await page.innerText("#failure"), /program.iloc:3:3: error/);

  await user.write("nop\nwrite r9");
  await user.sees(".cm-line:has-text('write') + .note.warning", "`r9` may be read before any write");
  assert.equal(await page.locator(".note.error, .failed").count(), 0);

  await user.write("loadI 0 => r1\nwrite r1\ndiv r1, r1 => r2\nwrite r2");
  await user.sees("#verdict", "no warnings");
  assert.match(await user.run(), /program.iloc:3: division by zero/);
  assert.equal(await user.text("#output"), "0\n");
  await user.sees(".cm-line:has-text('div') + .note.error", "division by zero");
});

pageTest("the level, passes, machine, registers and dialect change the code", async (user, page) => {
  await user.write("loadI 6 => r1\nloadI 7 => r2\nmult r1, r2 => r3\nwrite r3");
  assert.match(await user.text("#iloc"), /loadI 42/);
  await user.choose("#level", "0");
  for (const pane of CODE) assert.doesNotMatch(await user.text(pane), /^$|loadI 42/);

  await page.click("#choose-passes");
  for (const name of ["sccp", "dead"]) await page.click(`#families code:text-is("${name}")`);
  await page.click("text=Done");
  await user.settle();
  assert.equal(await page.inputValue("#passes"), "sccp, dead");
  assert.match(await user.text("#iloc"), /loadI 42/);
  await user.fill("#passes", "sccpp");
  assert.match(await page.innerText("#failure"), /did you mean `sccp`/);
  await user.fill("#passes", "");

  await user.choose("#example", "block");
  await user.choose("#machine", "comp412-lab3");
  assert.match(await user.text("#iloc"), /\[ .* ; .* \]/);
  assert.match(await user.text("#iloc"), /\br3\b/);
  await user.fill("#registers", "3");
  assert.match(await user.text("#iloc"), /loadI 32768/);
  assert.doesNotMatch(await user.text("#iloc"), /\br3\b/);
  assert.equal(await page.locator(".failed").count(), 0);
  await user.choose("#dialect", "rutgers");
  await user.sees("#verdict", "Read as rutgers");
});

pageTest("a fragment has live-out registers, and is not run", async (user, page) => {
  await user.write("add ra, rb => rx\nsub ra, rb => ry");
  await user.sees(".note.warning", "`ra` may be read before any write");
  await user.tick("Fragment");
  await user.sees("#verdict", "no warnings");
  await user.fill("#passes", "dead");
  assert.equal(await page.textContent("#level option:checked"), "none");
  assert.match(await user.text("#iloc"), /add ra, rb => rx\s+sub ra, rb => ry/);
  await user.fill("#live-out", "ry");
  assert.equal((await user.text("#iloc")).trim(), "sub ra, rb => ry");
  for (const part of ["#run", "#riscv64", "#failure"]) assert.ok(await page.isHidden(part), part);
  await user.view("Explain");
  assert.match(await page.frameLocator("#explanation").locator("#chart").innerText(), /cannot be run/);
});

pageTest("the source, the ILOC and both targets are linked by colour", async (user, page) => {
  await user.write(DOUBLE);
  const colour = (selector: string) => page.$eval(selector, (row) => getComputedStyle(row).backgroundColor);
  await page.mouse.move(0, 0);
  const [reading, writing] = [
    await colour("#source [data-line='1']"),
    await colour("#source [data-line='4']"),
  ];
  assert.notEqual(reading, writing);
  for (const pane of CODE) {
    assert.equal(await colour(`${pane} .cm-line:has-text("read")`), reading);
    assert.equal(await colour(`${pane} .cm-line:has-text("write")`), writing);
  }
  await page.hover("#riscv64 .cm-line:has-text('read')");
  assert.equal(await page.textContent("#source .marked"), "read => r1");

  await user.choose("#example", "mandelbrot");
  await page.mouse.move(0, 0);
  await page.focus("#source .cm-content");
  await page.keyboard.press("ControlOrMeta+Alt+g");
  await page.keyboard.type("35\n");
  await user.sees("#source .marked", "swrite");
  for (const pane of CODE) {
    await page.waitForFunction((pane) => {
      const [row, frame] = [`${pane} .marked`, pane].map((it) =>
        document.querySelector(it)?.getBoundingClientRect(),
      );
      return row && frame && row.top >= frame.top && row.bottom <= frame.bottom;
    }, pane);
  }
  await user.tick("RISC-V", false);
  assert.ok(await page.isHidden("#riscv64"));
});

pageTest("remarks, analyses and the explanation have a view each", async (user, page) => {
  await user.view("Remarks");
  await user.sees("#remarks [data-line='10']", "rotate: moved this test to the bottom of its loop");

  await user.view("Analyze");
  await user.choose("#analysis", "live");
  const asWritten = await user.text("#tables");
  assert.match(asWritten, /UEVar.*VarKill/);
  await user.tick("after the passes");
  assert.notEqual(await user.text("#tables"), asWritten);

  await user.view("Explain");
  const frame = page.frameLocator("#explanation");
  assert.match(await frame.locator("#chart").innerText(), /24,480 operations/);
  await frame.locator("#pipeline button", { hasText: "rotate" }).click();
  assert.match(await frame.locator("#remarks").innerText(), /bottom of its loop/);
  const [saved] = await Promise.all([page.waitForEvent("download"), page.click("#explanation-save")]);
  assert.match(readFileSync(await saved.path(), "utf8"), /<title>ilocc explain/);
});

pageTest("an endless loop shows its output as it goes, and can be stopped", async (user, page) => {
  await user.write(
    "loadI 7 => r1\nwrite r1\nloadI 0 => r2\nL: addI r2, 1 => r2\nrshiftI r2, 16 => r3\ncbr r3 -> M, L\nM: write r2\nN: br -> N",
  );
  await page.click("#run");
  await user.sees("#output", "65536");
  assert.equal(await user.text("#output"), "7\n65536\n");
  await user.choose("#level", "1");
  await page.click("#stop");
  assert.equal(await page.textContent("#outcome"), "Stopped.");

  await page.click(".tabs >> text=Explain");
  await user.sees("#progress", "running the program as written");
  await page.click("#stop-view");
  assert.ok(await page.isVisible("#halted"));

  await user.view("Code");
  await user.choose("#example", "primes");
  assert.equal(await user.run(), "Both wrote the same output.");
});

pageTest("a flood of output leaves the page working, and its end is kept", async (user, page) => {
  await user.write("loadI 0 => r1\nL: addI r1, 1 => r1\nwrite r1\nbr -> L");
  await page.click("#run");
  await page.waitForSelector("#output-note");
  await user.write(
    "read => r2\nloadI 0 => r1\nL: addI r1, 1 => r1\nwrite r1\ncmp_LT r1, r2 => r3\ncbr r3 -> L, E\nE: halt",
  );
  await page.click("#stop");
  await user.fill("#input", "3000000");
  assert.equal(await user.run(), "Both wrote the same output.");
  await user.sees("#output", "29999993000000");
  assert.ok((await page.locator("#output *").count()) < 1000);
});

pageTest("a crash is explained, and the next request has a new worker", async (user, page) => {
  await user.run();
  for (const worker of page.workers()) {
    await worker.evaluate(`WebAssembly.Instance = function (module, { host }) {
      const memory = new WebAssembly.Memory({ initial: 1 });
      const { written } = new TextEncoder().encodeInto("panicked at pass.rs", new Uint8Array(memory.buffer));
      const serve = () => { host.send(3, 0, written); throw new WebAssembly.RuntimeError("unreachable"); };
      return { exports: { memory, serve } };
    }; 0`);
  }
  assert.match(await user.run(), /ilocc failed inside: panicked at pass.rs\nThis is a bug/);
  assert.equal(await user.run(), "Both wrote the same output.");
});

pageTest("an endless recursion is a fault, however large its frames", async (user) => {
  const registers = Array.from({ length: 200 }, (_, index) => `loadI 1 => %vr${index + 4}`);
  await user.write([".text", ".frame main, 0", "call main", ...registers, "ret"].join("\n"));
  assert.match(await user.run(), /program.iloc:3: stack overflow/);
});

pageTest("a link holds the program and its settings", async (user, page) => {
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  const source = `// é ⇒ </script><img src=x>\n${DOUBLE}`;
  await user.write(source);
  await user.fill("#input", "4");
  await user.choose("#level", "s");
  await user.choose("#machine", "rutgers");
  await user.tick("x86-64", false);
  await page.click("#share");
  await user.sees("#notice", "Copied");
  await user.visit(await page.evaluate(() => navigator.clipboard.readText()));
  assert.equal(await user.text("#source"), source);
  assert.deepEqual([await page.inputValue("#level"), await page.inputValue("#machine")], ["s", "rutgers"]);
  assert.ok(await page.isHidden("#x86_64"));
  await user.run();
  assert.equal(await user.text("#output"), "8\n");
});

pageTest("a link of the first version loads, and a bad one says so", async (user, page) => {
  await user.visit(linkTo('{"source":"output 0","level":"9","input":5,"view":"remarks"}'));
  assert.equal(await user.text("#source"), "output 0");
  assert.ok(await page.isVisible("#remarks"));
  assert.equal(await page.textContent("#notice-text"), "This playground has no level “9”.");

  const huge = linkTo(JSON.stringify({ source: " ".repeat(9_000_000) }));
  for (const link of [linkTo('{"source":"nop"}').slice(0, -9), linkTo("null"), huge, `${ADDRESS}#%%`]) {
    await user.visit(link);
    assert.match(await page.innerText("#notice"), /This link cannot be read/);
    assert.match(await user.text("#source"), /Sieve/);
  }
});

pageTest("a program that is too large for a link gets none", async (user, page) => {
  const buffer = Buffer.from(
    randomBytes(1_000_000)
      .toString("base64")
      .replace(/.{1,80}/g, "// $&\n"),
  );
  await page.setInputFiles("#file", { name: "a.i", mimeType: "text/plain", buffer });
  await page.waitForURL(/#$/);
  await page.click("#share");
  await user.sees("#notice", "too large for a link");
});

pageTest("a file opens, even as Windows saves it", async (user, page) => {
  const buffer = Buffer.from(`\uFEFF${DOUBLE.replaceAll("\n", "\r\n")}`, "utf16le");
  await page.setInputFiles("#file", { name: "a.i", mimeType: "text/plain", buffer });
  await user.sees("#source", "mult r1, r2");
  assert.equal(await user.text("#source"), DOUBLE);
  await page.setInputFiles("#file", { name: "b.i", mimeType: "text/plain", buffer: Buffer.alloc(9_000_000) });
  await user.sees("#notice", "Cannot open b.i: it is over 8 MB");
});

pageTest("the keyboard reaches everything, and a laptop's screen holds it", async (user, page) => {
  const reached = new Set<string>();
  for (let presses = 0; presses < 40; presses++) {
    await page.keyboard.press("Escape");
    await page.keyboard.press("Tab");
    reached.add(await page.evaluate(() => document.activeElement?.closest("[id]")?.id ?? ""));
  }
  const wanted =
    "level passes machine share example source column-split iloc x86_64 run input preloads output";
  assert.deepEqual(
    wanted.split(" ").filter((id) => !reached.has(id)),
    [],
  );

  await page.focus("#source .cm-content");
  const source = await user.text("#source");
  await page.keyboard.press("ControlOrMeta+Enter");
  await user.sees("#outcome", "the same output");
  assert.equal(await user.text("#source"), source);
  await page.focus("[name=view]:checked");
  await page.keyboard.press("ArrowRight");
  await page.waitForSelector("#remarks");

  const { scrollWidth, scrollHeight } = await page.$eval("html", ({ scrollWidth, scrollHeight }) => ({
    scrollWidth,
    scrollHeight,
  }));
  assert.deepEqual({ width: scrollWidth, height: scrollHeight }, page.viewportSize());
  assert.ok(await page.isHidden("#notice"));
});

pageTest("the server gives the same page", async (user) => {
  const server = spawn(process.execPath, ["--import", "tsx", "scripts/serve.ts"], {
    cwd: WEB,
    env: { ...process.env, PORT: "0" },
  });
  try {
    const [said] = await once(server.stdout, "data");
    await user.visit(/http:\S+/.exec(String(said))?.[0] ?? "");
    assert.equal(await user.run(), "Both wrote the same output.");
  } finally {
    server.kill();
  }
});
