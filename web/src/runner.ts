// Runs the program as written and then optimized, and shows its output and the counts of both.

import { EditorView } from "@codemirror/view";
import { byId, element } from "./dom";
import type { Editor } from "./editor";
import type { Lane } from "./lane";
import { setText, textPane } from "./listing";
import { type Event, MAX_OUTPUT } from "./messages";
import type { Counts, Settings } from "./protocol";

export class Runner {
  private readonly output = textPane(byId("output"), "Output");
  private readonly stopButton = byId("stop", HTMLButtonElement);
  /** What the counts on show belong to. */
  private ran = "";

  constructor(
    private readonly lane: Lane,
    private readonly editor: Editor,
  ) {}

  async run(settings: Settings): Promise<void> {
    this.clear();
    this.ran = essentials(settings);

    this.report("Running as written…", "running");
    const plain = await this.lane.ask({ ...settings, action: "run" }, (event) => this.append(event));
    if (!plain) return;
    if ("error" in plain) {
      if (this.editor.text === settings.source) this.editor.showProblems(plain.problems);
      return this.report(plain.error, "error");
    }
    addCounts("As written", plain.result);

    this.report("Running the optimized ILOC…", "running");
    const optimized = await this.lane.ask({ ...settings, action: "run", optimized: true });
    if (!optimized) return;
    if ("error" in optimized) return this.report(optimized.error, "error");
    addCounts("Optimized", optimized.result);
    addChange(plain.result, optimized.result);
    if (plain.result.digest !== optimized.result.digest) {
      this.report("The optimized ILOC wrote a different output.", "error");
    } else if (this.output.state.doc.length === 0) {
      this.report("Neither wrote any output. What they leave in memory is not compared.", "done");
    } else {
      this.report("Both wrote the same output.", "done");
    }
  }

  stop(): void {
    if (this.stopButton.disabled) return;
    this.lane.stop();
    this.report("Stopped.", "done");
  }

  clear(): void {
    this.lane.stop();
    this.ran = "";
    setText(this.output, "");
    byId("output-note").hidden = true;
    byId("counts").replaceChildren();
    byId("running").classList.remove("stale");
    this.report("Run counts the program as written, and then the optimized ILOC.", "idle");
  }

  dimIfStale(settings: Settings): void {
    byId("running").classList.toggle("stale", this.ran !== "" && this.ran !== essentials(settings));
  }

  private report(message: string, state: "idle" | "running" | "done" | "error"): void {
    if (state !== "running" && document.activeElement === this.stopButton) byId("run").focus();
    this.stopButton.disabled = state !== "running";
    byId("outcome").className = state;
    byId("outcome").textContent = message;
  }

  private append(event: Event): void {
    if (!("output" in event)) return;
    const insert = event.output.slice(-MAX_OUTPUT);
    const { length } = this.output.state.doc;
    const excess = length + event.output.length - MAX_OUTPUT;
    if (excess > 0) byId("output-note").hidden = false;
    const dropped = { from: 0, to: Math.min(Math.max(excess, 0), length) };
    this.output.dispatch({ changes: [dropped, { from: length, insert }] });
    const { doc } = this.output.state;
    this.output.dispatch({ effects: EditorView.scrollIntoView(doc.line(doc.lines).from) });
  }
}

/** The settings that a run depends on. */
function essentials(settings: Settings): string {
  const { source, level, passes, machine, registers, dialect, input, preloads } = settings;
  return JSON.stringify([source, level, passes, machine, registers, dialect, input, preloads]);
}

function addRow(title: string, cells: (string | undefined)[]): void {
  const data = cells.map((cell) => element("td", "", cell ?? "–"));
  byId("counts").append(element("tr", "", element("th", "", title), ...data));
}

function addCounts(title: string, { operations, cycles }: Counts): void {
  addRow(title, [operations.toLocaleString("en"), cycles?.toLocaleString("en")]);
}

function addChange(before: Counts, after: Counts): void {
  const style = { style: "percent", signDisplay: "exceptZero", maximumFractionDigits: 1 } as const;
  const change = (from: number | null, to: number | null) =>
    from && to !== null ? (to / from - 1).toLocaleString("en", style) : undefined;
  addRow("Change", [change(before.operations, after.operations), change(before.cycles, after.cycles)]);
}
