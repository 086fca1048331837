// Links panes by source line: rows from one line share a colour, and pointing at one marks them all.

import {
  type EditorState,
  type Extension,
  RangeSetBuilder,
  StateEffect,
  StateField,
} from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView } from "@codemirror/view";

const HUES = 12;
/** It has no factor in common with the number of hues, and keeps neighbouring lines far apart. */
const STRIDE = 5;

/** For each row of a pane, its source line or 0. */
export const setOrigins = StateEffect.define<number[]>();
const setMarked = StateEffect.define<number>();

const origins = StateField.define({
  create: () => ({ lines: [] as number[], marked: 0 }),
  update(value, transaction) {
    let { lines, marked } = value;
    for (const effect of transaction.effects) {
      if (effect.is(setOrigins)) lines = effect.value;
      if (effect.is(setMarked)) marked = effect.value;
    }
    return { lines, marked };
  },
});

/** Rows count from 1. */
export function originOf(row: number, state: EditorState): number {
  return state.field(origins).lines[row - 1] ?? 0;
}

/** Only for the rows in view, since a pane may have very many. */
function colours(view: EditorView): DecorationSet {
  const { state, viewport } = view;
  const builder = new RangeSetBuilder<Decoration>();
  const last = state.doc.lineAt(viewport.to).number;
  for (let row = state.doc.lineAt(viewport.from).number; row <= last; row++) {
    const line = originOf(row, state);
    if (!line) continue;
    const attributes = {
      class: line === state.field(origins).marked ? "linked marked" : "linked",
      style: `--hue: ${(((line * STRIDE) % HUES) * 360) / HUES}`,
      "data-line": String(line),
    };
    const { from } = state.doc.line(row);
    builder.add(from, from, Decoration.line({ attributes }));
  }
  return builder.finish();
}

const panes: EditorView[] = [];
/** The line of the latest cursor, which is marked whenever the pointer marks none. */
let atCursor = 0;

function mark(line: number): void {
  for (const pane of panes) {
    if (pane.state.field(origins).marked !== line) pane.dispatch({ effects: setMarked.of(line) });
  }
}

function followCursor(moved: EditorView): void {
  const { state } = moved;
  atCursor = originOf(state.doc.lineAt(state.selection.main.head).number, state);
  mark(atCursor);
  for (const pane of panes) {
    const index = pane.state.field(origins).lines.indexOf(atCursor);
    if (pane === moved || !atCursor || index < 0 || index >= pane.state.doc.lines) continue;
    const { from } = pane.state.doc.line(index + 1);
    pane.dispatch({ effects: EditorView.scrollIntoView(from, { y: "nearest", yMargin: 60 }) });
  }
}

export const linking: Extension = [
  origins,
  EditorView.decorations.of(colours),
  EditorView.updateListener.of((update) => {
    if (update.selectionSet && !update.docChanged) followCursor(update.view);
  }),
  EditorView.domEventHandlers({
    mousemove({ target }) {
      const row = target instanceof Element ? target.closest<HTMLElement>("[data-line]") : null;
      mark(row ? Number(row.dataset.line) : atCursor);
    },
    mouseleave: () => mark(atCursor),
  }),
];

export function linkedPane(parent: HTMLElement, extensions: Extension): EditorView {
  const pane = new EditorView({ parent, extensions: [linking, extensions] });
  panes.push(pane);
  return pane;
}
