// Joins the controls to the editor, the views and the runner.

import { check } from "./checker";
import { nameDefaultLevel } from "./choices";
import { byId, notify } from "./dom";
import { Editor } from "./editor";
import { type Example, embedded } from "./embedded";
import { readText } from "./files";
import { Lane } from "./lane";
import { Runner } from "./runner";
import { fromHash, readControls, type State, toHash, writeControls } from "./state";
import { Views } from "./views";

/** How long typing must pause before anything is compiled. */
const PAUSE_MILLISECONDS = 250;
const FIRST_EXAMPLE = "primes";
/** What belongs to one program, and would be wrong for the next. */
const BLANK = {
  dialect: "",
  machine: "",
  registers: "",
  input: "",
  preloads: "",
  fragment: "",
  liveOut: "",
} satisfies Partial<State>;

export class Playground {
  private readonly editor = new Editor(byId("source"), () => this.edited());
  private readonly defaults = readControls();
  private readonly checking: Lane;
  private readonly views: Views;
  private readonly runner: Runner;
  private timer?: ReturnType<typeof setTimeout>;

  constructor(module: WebAssembly.Module) {
    this.checking = new Lane(module);
    this.views = new Views(new Lane(module), this.editor);
    this.runner = new Runner(new Lane(module), this.editor);
    this.wireSources();
    this.wireActions();
  }

  /** Loads the program in the address, or else an example. */
  async loadAddress(): Promise<void> {
    if (location.hash.length > 1) {
      try {
        return this.load({ ...this.defaults, source: "", ...(await fromHash(location.hash)) });
      } catch {
        notify("This link cannot be read. It may have been cut short, or hold too much.");
      }
    }
    if (!this.editor.text) this.loadExample(embedded.examples.find(({ name }) => name === FIRST_EXAMPLE));
  }

  private get state(): State {
    return { ...readControls(), source: this.editor.text };
  }

  private load(state: Partial<State> & { source: string }): void {
    this.runner.clear();
    const unknown = writeControls(state);
    if (unknown.length) notify(`This playground has no ${unknown.join(" or ")}.`);
    this.editor.text = state.source;
    this.changed(0);
  }

  private loadExample(example: Example | undefined): void {
    if (!example) return;
    const { source, input, isFragment } = example;
    this.load({ ...BLANK, source, input, fragment: isFragment ? "on" : "" });
    byId("example", HTMLSelectElement).value = example.name;
  }

  private edited(): void {
    // It is no longer the example, which can now be chosen again.
    byId("example", HTMLSelectElement).value = "";
    this.changed();
  }

  private changed(pause = PAUSE_MILLISECONDS): void {
    const controls = readControls();
    nameDefaultLevel(controls.passes);
    if (controls.fragment) this.runner.clear();
    this.views.arrange(controls);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.refresh(), pause);
  }

  private async refresh(): Promise<void> {
    const { state } = this;
    this.runner.dimIfStale(state);
    await Promise.all([check(this.checking, this.editor, state), this.views.refresh(state), this.remember()]);
  }

  /** The address holds the program, so that reloading loses nothing. Returns whether it fits. */
  private async remember(): Promise<boolean> {
    const hash = await toHash(this.state);
    history.replaceState(null, "", hash ?? "#");
    return hash !== undefined;
  }

  private async copyLink(): Promise<void> {
    if (!(await this.remember())) return notify("This program is too large for a link.");
    try {
      await navigator.clipboard.writeText(location.href);
      notify("Copied a link that holds the program, its input and these settings.");
    } catch {
      notify("Copy the address from the address bar: it holds the program, its input and these settings.");
    }
  }

  private async open(file: File): Promise<void> {
    try {
      this.load({ ...BLANK, source: await readText(file) });
    } catch (thrown) {
      notify(`Cannot open ${file.name}: ${thrown instanceof Error ? thrown.message : thrown}`);
    }
  }

  private wireSources(): void {
    const [examples, file] = [byId("example", HTMLSelectElement), byId("file", HTMLInputElement)];
    for (const { name } of embedded.examples) examples.add(new Option(name));
    examples.onchange = () => this.loadExample(embedded.examples.find(({ name }) => name === examples.value));
    byId("open").onclick = () => file.click();
    file.onchange = async () => {
      for (const chosen of file.files ?? []) await this.open(chosen);
      file.value = "";
    };
    addEventListener("hashchange", () => this.loadAddress());
  }

  private wireActions(): void {
    document.addEventListener("input", ({ target }) => {
      if (!(target instanceof Element) || !target.matches("[name], #draft")) return;
      this.changed(target.matches("select, [type=checkbox], [type=radio]") ? 0 : PAUSE_MILLISECONDS);
    });
    byId("run").onclick = () => this.runner.run(this.state);
    byId("stop").onclick = () => this.runner.stop();
    byId("stop-view").onclick = () => this.views.stop();
    byId("resume-view").onclick = () => this.changed(0);
    byId("share").onclick = () => this.copyLink();
    // On the way down, since the editor has a use of its own for these keys.
    addEventListener("keydown", (event) => this.shortcut(event), { capture: true });
  }

  private shortcut(event: KeyboardEvent): void {
    if (!(event.ctrlKey || event.metaKey) || !["Enter", "."].includes(event.key)) return;
    event.preventDefault();
    event.stopPropagation();
    const button = byId(event.key === "Enter" ? "run" : "stop");
    if (button.offsetParent) button.click();
  }
}
