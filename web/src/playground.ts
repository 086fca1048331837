// Joins the controls to the editor, the views and the runner.

import { check } from "./checker";
import { nameDefaultLevel } from "./choices";
import { byId, notify } from "./dom";
import { onFilesDropped } from "./drop";
import { Editor } from "./editor";
import { type Example, embedded } from "./embedded";
import { readText } from "./files";
import { Keeper, newRecord } from "./keeper";
import { Lane } from "./lane";
import { Runner } from "./runner";
import { wireShelf } from "./shelf";
import { fromHash, readControls, type State, toHash, writeControls } from "./state";
import { listSaved, type Saved } from "./storage";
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
  private readonly keeper = new Keeper();
  private readonly checking: Lane;
  private readonly decoding: Lane;
  private readonly views: Views;
  private readonly runner: Runner;
  private timer?: ReturnType<typeof setTimeout>;
  /** How often the history's entry has changed. Slow work for an earlier entry is dropped. */
  private moves = 0;

  constructor(module: WebAssembly.Module) {
    this.checking = new Lane(module);
    this.decoding = new Lane(module);
    this.views = new Views(new Lane(module), this.editor);
    this.runner = new Runner(new Lane(module), this.editor);
    this.wireSources();
    this.wireActions();
  }

  /** Loads the program of the history's current entry, or if it is new, the one in its address. */
  async loadEntry(): Promise<void> {
    const move = ++this.moves;
    clearTimeout(this.timer);
    if (!this.keeper.resume()) {
      const state = (await readLink()) ?? this.withoutLink();
      if (move !== this.moves) return;
      this.keeper.begin(state);
    }
    this.show();
  }

  /** The program in view, or at the start, the one that was edited last, or else an example. */
  private withoutLink(): Partial<State> {
    if (this.editor.text) return this.state;
    const example = embedded.examples.find(({ name }) => name === FIRST_EXAMPLE);
    return listSaved()[0]?.state ?? (example ? stateOf(example) : {});
  }

  private get state(): State {
    return { ...readControls(), source: this.editor.text };
  }

  /** It is one step, which Back undoes. */
  private load(program: Saved): void {
    this.moves++;
    this.keeper.push(program);
    this.show();
  }

  private show(): void {
    const { id, state } = this.keeper.current;
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    this.runner.clear();
    const unknown = writeControls({ ...this.defaults, ...state });
    if (unknown.length) notify(`This playground has no ${unknown.join(" or ")}.`);
    this.editor.show(id, state.source ?? "");
    const example = embedded.examples.find(({ source }) => source === state.source);
    byId("example", HTMLSelectElement).value = example?.name ?? "";
    this.changed(0);
  }

  private edited(): void {
    // It is no longer the example, which can now be chosen again.
    byId("example", HTMLSelectElement).value = "";
    this.keeper.edit(this.state);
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

  /** Brings the history's entry and its address up to date. Returns whether the program fits in a link. */
  private async remember(): Promise<boolean> {
    const move = this.moves;
    const hash = await toHash(this.state);
    if (move === this.moves) this.keeper.updateEntry(hash ?? "#");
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

  private async open(files: File[]): Promise<void> {
    for (const file of files) {
      try {
        const source = await readText(file, this.decoding);
        this.load(newRecord({ ...readControls(), ...BLANK, source }));
        this.keeper.edit(this.state);
      } catch (thrown) {
        notify(`Cannot open ${file.name}: ${thrown instanceof Error ? thrown.message : thrown}`);
      }
    }
  }

  private wireSources(): void {
    const [examples, file] = [byId("example", HTMLSelectElement), byId("file", HTMLInputElement)];
    for (const { name } of embedded.examples) examples.add(new Option(name));
    examples.onchange = () => {
      const example = embedded.examples.find(({ name }) => name === examples.value);
      if (example) this.load(newRecord({ ...readControls(), ...stateOf(example) }));
    };
    byId("open").onclick = () => file.click();
    file.onchange = async () => {
      await this.open([...(file.files ?? [])]);
      file.value = "";
    };
    onFilesDropped((files) => this.open(files));
    wireShelf({ open: (program) => this.load(program), deleted: () => this.keeper.retry() });
    addEventListener("popstate", () => this.loadEntry());
  }

  private wireActions(): void {
    document.addEventListener("input", ({ target }) => {
      if (!(target instanceof Element) || !target.matches("[name], #draft")) return;
      this.keeper.edit(this.state);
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

function stateOf({ source, input, isFragment }: Example): Partial<State> {
  return { ...BLANK, source, input, fragment: isFragment ? "on" : "" };
}

/** What the address holds, if it is a link that can be read. */
async function readLink(): Promise<Partial<State> | undefined> {
  if (location.hash.length <= 1) return undefined;
  try {
    return await fromHash(location.hash);
  } catch {
    notify("This link cannot be read. It may have been cut short, or hold too much.");
    return undefined;
  }
}
