// What is beside the source: code, remarks, an analysis or the explanation. Only the one in view is made.

import { EditorView } from "@codemirror/view";
import { byId } from "./dom";
import type { Editor } from "./editor";
import type { Lane } from "./lane";
import { rowPane, setRows, setText, textPane } from "./listing";
import type { Event } from "./messages";
import type { Action, Reply, Request, Results, Row } from "./protocol";
import type { State } from "./state";
import { syntax } from "./syntax";

/** A pane of code, with the control that shows it. */
const COLUMNS = [
  { id: "iloc", label: "Optimized ILOC", control: "showIloc", file: "optimized.iloc" },
  { id: "riscv64", label: "RISC-V assembly", control: "showRiscv64", file: "riscv64.s" },
  { id: "x86_64", label: "x86-64 assembly", control: "showX86_64", file: "x86_64.s" },
] as const;

/** Ends the making of a view, when its request has been stopped. */
class Stopped extends Error {}

export class Views {
  private readonly columns = COLUMNS.map((it) => ({ ...it, pane: rowPane(byId(it.id), it.label, syntax) }));
  private readonly remarks = rowPane(byId("remarks"), "Remarks", EditorView.lineWrapping);
  private readonly tables = textPane(byId("tables"), "Tables");
  /** The panes of one view often fail alike. */
  private readonly errors = new Set<string>();

  constructor(
    private readonly lane: Lane,
    private readonly editor: Editor,
  ) {}

  /** The quick part, which need not wait for typing to pause. */
  arrange(state: Omit<State, "source">): void {
    this.lane.stop();
    document.body.dataset.view = state.view;
    document.body.classList.toggle("fragment", state.fragment !== "");
    for (const { id, control } of COLUMNS) {
      byId(`${id}-frame`).hidden = !state[control] || (state.fragment !== "" && id !== "iloc");
    }
    byId("views").ariaBusy = "true";
  }

  async refresh(state: State): Promise<void> {
    byId("progress").textContent = "Working";
    byId("halted").hidden = true;
    this.errors.clear();
    try {
      if (state.view === "code") await this.showCode(state);
      else if (state.view === "remarks") await this.showRemarks(state);
      else if (state.view === "analyze") await this.showTables(state);
      else await this.showExplanation(state);
      byId("failure").textContent = [...this.errors].join("\n");
      byId("views").ariaBusy = "false";
    } catch (thrown) {
      if (!(thrown instanceof Stopped)) throw thrown;
    }
  }

  stop(): void {
    this.lane.stop();
    byId("views").ariaBusy = "false";
    byId("halted").hidden = false;
  }

  private async showCode(state: State): Promise<void> {
    const shown: Row[][] = [];
    for (const { id, file, pane } of this.columns) {
      if (byId(`${id}-frame`).hidden) continue;
      const code = await this.fill(id, { ...state, action: id === "iloc" ? id : "assembly", target: id });
      if (!code) continue;
      setRows(pane, code.rows);
      offer(id, file, code.text);
      shown.push(code.rows);
    }
    this.editor.colour(shown.flat());
  }

  private async showRemarks(state: State): Promise<void> {
    const remarks = (await this.fill("remarks", { ...state, action: "iloc" }))?.remarks;
    this.editor.colour(remarks ?? []);
    if (!remarks) return;
    setRows(this.remarks, remarks.length ? remarks : [["No pass had anything to say.", 0]]);
  }

  private async showTables(state: State): Promise<void> {
    this.editor.colour([]);
    const optimized = state.analyzeOptimized !== "";
    const tables = await this.fill("tables", { ...state, action: "analyze", optimized });
    if (tables !== undefined) setText(this.tables, tables);
  }

  private async showExplanation(state: State): Promise<void> {
    const page = await this.fill("explanation", { ...state, action: "explain" });
    if (page === undefined) return;
    // A new frame, since loading a page into an old one would add to the browser's history.
    const frame = byId("explanation", HTMLIFrameElement).cloneNode() as HTMLIFrameElement;
    frame.srcdoc = page;
    byId("explanation").replaceWith(frame);
    offer("explanation", "explain.html", page);
  }

  /** Asks for what a pane shows. If there is an error instead, the pane fades. */
  private async fill<A extends Action>(id: string, request: Request<A>): Promise<Results[A] | undefined> {
    const reply: Reply<A> | undefined = await this.lane.ask(request, showProgress);
    if (!reply) throw new Stopped();
    byId(`${id}-frame`).classList.toggle("failed", "error" in reply);
    if ("result" in reply) return reply.result;
    this.errors.add(reply.error);
    return undefined;
  }
}

function showProgress(event: Event): void {
  if ("progress" in event) byId("progress").textContent = `Working: ${event.progress}`;
}

/** Points a pane's link at a file to save. */
function offer(id: string, file: string, text: string): void {
  const link = byId(`${id}-save`, HTMLAnchorElement);
  URL.revokeObjectURL(link.href);
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = file;
}
