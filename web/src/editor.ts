// The source, with its problems written beside the lines that have them.

import { defaultKeymap, history, historyKeymap, indentLess, insertTab } from "@codemirror/commands";
import { indentUnit } from "@codemirror/language";
import { type Diagnostic, lintKeymap, setDiagnostics, setDiagnosticsEffect } from "@codemirror/lint";
import { searchKeymap } from "@codemirror/search";
import { EditorState, type Extension, StateField, type Text } from "@codemirror/state";
import { Decoration, EditorView, keymap, lineNumbers, WidgetType } from "@codemirror/view";
import { element } from "./dom";
import { linkedPane, linking, setOrigins } from "./origins";
import type { Problem, Row } from "./protocol";
import { syntax } from "./syntax";

class Note extends WidgetType {
  constructor(private readonly diagnostic: Diagnostic) {
    super();
  }

  toDOM(): HTMLElement {
    return element("div", `note ${this.diagnostic.severity}`, this.diagnostic.message);
  }
}

const notes = StateField.define({
  create: () => Decoration.none,
  update(shown, { effects, changes, newDoc }) {
    const below = (diagnostic: Diagnostic) =>
      Decoration.widget({ widget: new Note(diagnostic), block: true, side: 1 }).range(
        newDoc.lineAt(diagnostic.from).to,
      );
    for (const effect of effects) {
      if (effect.is(setDiagnosticsEffect)) return Decoration.set(effect.value.map(below), true);
    }
    // A block that was left inside a line would split it, so an edit takes its line's notes away.
    return shown.map(changes).update({ filter: (at) => newDoc.lineAt(at).to === at });
  },
  provide: (field) => EditorView.decorations.from(field),
});

/** It covers the word at the problem's column, or else its whole line. */
function toDiagnostic(problem: Problem, doc: Text): Diagnostic {
  const line = doc.line(Math.min(Math.max(problem.line, 1), doc.lines));
  let [from, to] = [line.to - line.text.trimStart().length, line.to];
  if (problem.column) {
    const before = [...line.text].slice(0, problem.column - 1).join("");
    from = line.from + before.length;
    to = from + (/^([%@]?[\w.$-]+|.)/u.exec(line.text.slice(before.length))?.[0].length ?? 0);
  }
  const message = problem.help ? `${problem.message}; ${problem.help}` : problem.message;
  return { from, to, severity: problem.severity, message };
}

export class Editor {
  private readonly view: EditorView;
  private readonly extensions: Extension;
  /** The id of the program in view. */
  private id = "";
  /** The cursor and the edits to undo of each program that has been in view, by id. */
  private readonly earlier = new Map<string, EditorState>();

  constructor(parent: HTMLElement, onChange: () => void) {
    this.extensions = [
      lineNumbers(),
      history(),
      syntax,
      notes,
      indentUnit.of("\t"),
      EditorState.tabSize.of(8),
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-label": "Source. To leave it, press Escape and then Tab." }),
      keymap.of([
        { key: "Tab", run: insertTab, shift: indentLess },
        ...defaultKeymap,
        ...historyKeymap,
        ...searchKeymap,
        ...lintKeymap,
      ]),
      EditorView.updateListener.of((update) => update.docChanged && onChange()),
    ];
    this.view = linkedPane(parent, this.extensions);
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  /** This is no edit. Each program has its own edits to undo, and none of them leads to another. */
  show(id: string, text: string): void {
    this.earlier.set(this.id, this.view.state);
    this.id = id;
    let state = this.earlier.get(id);
    if (state?.doc.toString() !== text) {
      state = EditorState.create({ doc: text, extensions: [linking, this.extensions] });
    }
    this.view.setState(state);
    this.view.dispatch({ scrollIntoView: true });
  }

  showProblems(problems: Problem[]): void {
    const { state } = this.view;
    const diagnostics = problems.map((problem) => toDiagnostic(problem, state.doc));
    this.view.dispatch(setDiagnostics(state, diagnostics));
  }

  /** Colours the lines that these rows came from. */
  colour(rows: Row[]): void {
    const lines = new Array<number>(this.view.state.doc.lines).fill(0);
    for (const [, line] of rows) if (line > 0) lines[line - 1] = line;
    this.view.dispatch({ effects: setOrigins.of(lines) });
  }
}
