// Nothing that is typed is lost: not to a load, a reload, another tab, or a storage that fails.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { ROOT } from "../scripts/places";
import { ADDRESS, linkTo, pageTest, User } from "./browser";

const MINE = "// mine\nread => r1\nwrite r1";

const stored = (name: string) => readFileSync(join(ROOT, "tests", "stored", name), "utf8");
const file = (text: string) => ({ name: "a.i", mimeType: "text/plain", buffer: Buffer.from(text) });

async function writeMine(user: User): Promise<void> {
  await user.write(MINE);
  await user.fill("#input", "5");
  await user.fill("#registers", "4");
  await user.choose("#machine", "comp506");
}

async function seesMine(user: User): Promise<void> {
  await user.sees("#source", "// mine");
  assert.equal(await user.text("#source"), MINE);
  const values = ["#input", "#registers", "#machine"].map((control) => user.page.inputValue(control));
  assert.deepEqual(await Promise.all(values), ["5", "4", "comp506"]);
}

/** Types at the start of the source, and does not wait for the page to catch up. */
async function typeFirst(page: Page, text: string): Promise<void> {
  await page.focus("#source .cm-content");
  await page.keyboard.press("ControlOrMeta+Home");
  await page.keyboard.type(text);
}

async function reload(user: User): Promise<void> {
  await user.page.reload();
  await user.settle();
}

/** Agrees to every question, and lists the kind of each. */
function answerYes(page: Page): string[] {
  const asked: string[] = [];
  page.on("dialog", (dialog) => {
    asked.push(dialog.type());
    dialog.accept();
  });
  return asked;
}

async function newTab(page: Page, address: string): Promise<User> {
  const user = new User(await page.context().newPage());
  await user.visit(address);
  return user;
}

async function savedTitles(page: Page): Promise<string[]> {
  await page.click("#show-saved");
  const titles = await page.locator("#saved-list code").allTextContents();
  await page.keyboard.press("Escape");
  return titles;
}

async function drop(page: Page, target: string, text: string): Promise<void> {
  const dataTransfer = await page.evaluateHandle((text) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([text], "a.i"));
    return transfer;
  }, text);
  await page.dispatchEvent(target, "drop", { dataTransfer });
}

pageTest("each load is one step, which Back undoes and Ctrl-Z does not", async (user, page) => {
  const first = await user.text("#source");
  await page.focus("#source .cm-content");
  await page.keyboard.press("ControlOrMeta+z");
  assert.equal(await user.text("#source"), first);

  await writeMine(user);
  const loads: [RegExp, () => Promise<unknown>][] = [
    [/Sieve/, () => page.selectOption("#example", "primes")],
    [/^output 4$/, () => page.setInputFiles("#file", file("output 4"))],
    [/^output 8$/, () => drop(page, "#source .cm-content", "output 8")],
    [/^output 12$/, () => drop(page, "#input", "output 12")],
    [/^output 16$/, () => page.goto(linkTo('{"source":"output 16"}'))],
  ];
  for (const [source, load] of loads) {
    await load();
    await user.sees("#source .cm-content", source);
    await user.settle();
    for (const field of ["#source .cm-content", "#input"]) await page.press(field, "ControlOrMeta+z");
    assert.match(await user.text("#source"), source);
    assert.equal(await page.inputValue("#registers"), "");
    await page.goBack();
    await seesMine(user);
    await page.goForward();
    await user.sees("#source .cm-content", source);
    await page.goBack();
    await seesMine(user);
  }
  await page.press("#source .cm-content", "ControlOrMeta+z");
  assert.equal(await user.text("#source"), first);
});

pageTest("the last keys survive a reload, Back, and closing the tab", async (user, page) => {
  await user.write(MINE);
  await typeFirst(page, "// a");
  await reload(user);
  assert.equal(await user.text("#source"), `// a${MINE}`);

  await user.choose("#example", "block");
  await typeFirst(page, "// b");
  await page.goBack();
  await user.sees("#source", "// a// mine");
  await reload(user);
  await page.goForward();
  await user.sees("#source", "// b");

  await page.locator("#input").pressSequentially("77");
  await page.close();
  const later = await newTab(page, ADDRESS);
  assert.match(await later.text("#source"), /^\/\/ b/);
  assert.equal(await later.page.inputValue("#input"), "77");
});

pageTest("a program survives a reload when no link holds it, nor even the storage", async (user, page) => {
  const asked = answerYes(page);
  for (const [bytes, questions] of [
    [1_000_000, []],
    [5_000_000, ["beforeunload"]],
  ] as const) {
    const noise = randomBytes(bytes).toString("base64");
    await page.setInputFiles("#file", file(`// ${bytes}\n${noise.replace(/.{1,80}/g, "// $&\n")}// end`));
    await user.sees("#source", `// ${bytes}`);
    await typeFirst(page, "//x");
    await reload(user);
    await user.sees("#source", `//x// ${bytes}`);
    await page.press("#source .cm-content", "ControlOrMeta+End");
    await user.sees("#source", "// end");
    assert.deepEqual(asked, questions);
  }
  // It is still in no storage, so leaving is still questioned.
  await user.sees("#notice", "not saved");
  await reload(user);
  assert.deepEqual(asked, ["beforeunload", "beforeunload"]);
});

pageTest("a link or a second tab replaces nothing", async (user, page) => {
  await writeMine(user);
  const reader = await newTab(page, linkTo('{"source":"// theirs"}'));
  assert.equal(await reader.text("#source"), "// theirs");
  const second = await newTab(page, ADDRESS);
  await seesMine(second);
  await second.write("// second");
  await reader.write("// theirs, edited");
  await reload(user);
  await seesMine(user);
  assert.deepEqual(await savedTitles(page), ["// theirs, edited", "// second", "// mine"]);

  // Now two tabs have the very same program open.
  await second.page.click("#show-saved");
  await second.page.click(".program:has-text('// mine')");
  await seesMine(second);
  await second.write("// changed");
  await page.waitForFunction(() => localStorage.length === 4);
  await reload(user);
  await reload(second);
  await seesMine(user);
  assert.equal(await second.text("#source"), "// changed");
});

pageTest("a full storage is reported, and deleting a program makes room", async (user, page) => {
  const asked = answerYes(page);
  await user.write(`// old\n// ${"x".repeat(5000)}`);
  await page.evaluate(() => {
    for (let size = 1 << 23; size >= 1; size >>= 1) {
      try {
        localStorage.setItem(`other ${size}`, "x".repeat(size));
      } catch {}
    }
  });
  await user.choose("#example", "block");
  await writeMine(user);
  await user.sees("#notice", "not saved");
  assert.deepEqual(await savedTitles(page), ["// old"]);

  await page.click("#show-saved");
  await page.click("#saved-list >> text=Delete");
  await user.sees("#saved-list", "// mine");
  assert.ok(await page.isHidden("#notice"));
  await user.visit(ADDRESS);
  await seesMine(user);
  assert.deepEqual(asked, ["confirm"]);
});

pageTest("with the storage blocked, Back and a reload still lose nothing", async (user, page) => {
  await page.addInitScript(`Object.defineProperty(window, "localStorage", {
    get() { throw new DOMException("denied", "SecurityError"); } })`);
  await user.visit(ADDRESS);
  const asked = answerYes(page);
  await writeMine(user);
  await user.sees("#notice", "not saved");
  await user.choose("#example", "block");
  await typeFirst(page, "// last");
  await reload(user);
  assert.match(await user.text("#source"), /^\/\/ last/);
  assert.deepEqual(asked, ["beforeunload"]);
  await page.goBack();
  await seesMine(user);
  assert.deepEqual(await savedTitles(page), []);
});

pageTest("the stored samples of a link and of a saved program load whole", async (user, page) => {
  const records: Record<string, { state: Record<string, string> }> = JSON.parse(stored("v1.playground.json"));
  const { source, ...controls } = Object.values(records)[0]?.state ?? {};
  const seesSample = async () => {
    assert.equal(await user.text("#source"), source);
    for (const [name, value] of Object.entries(controls)) {
      const shown = page.locator(`body [name=${name}]:is(:checked, :not([type=checkbox], [type=radio]))`);
      assert.equal((await shown.count()) ? await shown.inputValue() : "", value, name);
    }
    await user.run();
    assert.equal(await user.text("#output"), "42\n");
  };
  await user.visit(ADDRESS + stored("v1.playground.link").trim());
  await seesSample();

  const later = { version: 2, id: "later", editedAt: 9e12, state: { source: "nop" } };
  const all = { ...records, "ilocc.program.later": later, "ilocc.program.damaged": 7 };
  await page.evaluate((all) => {
    for (const [key, record] of Object.entries(all)) localStorage.setItem(key, JSON.stringify(record));
  }, all);
  await user.visit(ADDRESS);
  await seesSample();
  assert.equal(await page.evaluate(() => localStorage.length), 3);
});
