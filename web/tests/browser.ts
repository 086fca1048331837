// A playground in headless Chromium, and the steps that a user takes in it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { chromium, type Page } from "playwright-core";
import { PAGE } from "../scripts/places";

export const ADDRESS = pathToFileURL(PAGE).href;
export const linkTo = (json: string) => `${ADDRESS}#1:${gzipSync(json).toString("base64url")}`;
/** Only a step that is never going to finish takes this long. */
const PATIENCE_MILLISECONDS = 120_000;

const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
assert.ok(executablePath, "put `chromium` on PATH, or name a browser in CHROMIUM");
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

export class User {
  constructor(readonly page: Page) {}

  async visit(address: string): Promise<void> {
    await this.page.goto("about:blank");
    await this.page.goto(address);
    await this.settle();
  }

  /** Waits until the view shows what the controls say. */
  async settle(): Promise<void> {
    await this.page.waitForSelector("#views[aria-busy=false]");
  }

  async write(source: string): Promise<void> {
    await this.page.focus("#source .cm-content");
    await this.page.keyboard.press("ControlOrMeta+a");
    await this.page.keyboard.insertText(source);
    await this.settle();
  }

  async choose(menu: string, value: string): Promise<void> {
    await this.page.selectOption(menu, value);
    await this.settle();
  }

  async fill(field: string, value: string): Promise<void> {
    await this.page.fill(field, value);
    await this.settle();
  }

  async tick(label: string, checked = true): Promise<void> {
    await this.page.getByLabel(label, { exact: true }).setChecked(checked);
    await this.settle();
  }

  async view(name: string): Promise<void> {
    await this.page.click(`.tabs >> text=${name}`);
    await this.settle();
  }

  /** Gives what is said of the run at its end. */
  async run(): Promise<string> {
    await this.page.click("#run");
    return this.page.locator("#outcome:is(.done, .error)").innerText();
  }

  /** The rows that are laid out, which are those in view and a few more. */
  async text(pane: string): Promise<string> {
    return (await this.page.locator(`${pane} .cm-line`).allTextContents()).join("\n");
  }

  async sees(selector: string, text: string | RegExp): Promise<void> {
    await this.page.locator(selector, { hasText: text }).first().waitFor();
  }

  async counts(): Promise<string[]> {
    return this.page.locator("#counts td").allTextContents();
  }
}

/** Every test also fails if the page throws, logs an error, or asks for anything from outside itself. */
export function pageTest(name: string, steps: (user: User, page: Page) => Promise<void>): void {
  test(name, async () => {
    const context = await browser.newContext({ viewport: { width: 1366, height: 720 } });
    context.setDefaultTimeout(PATIENCE_MILLISECONDS);
    const [page, faults] = [await context.newPage(), [] as string[]];
    page.on("pageerror", (error) => faults.push(String(error.stack)));
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    page.on("request", (request) => {
      const isOwn = request.isNavigationRequest() || /^(blob|data):/.test(request.url());
      if (!isOwn) faults.push(`it asked for ${request.url()}`);
    });
    try {
      const user = new User(page);
      await user.visit(ADDRESS);
      await steps(user, page);
      assert.deepEqual(faults, []);
    } finally {
      await context.close();
    }
  });
}
