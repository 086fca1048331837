// Panes to read. They are editors too, which lay out only what is in view, and work by keyboard.

import { standardKeymap } from "@codemirror/commands";
import { searchKeymap } from "@codemirror/search";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { linkedPane, originOf, setOrigins } from "./origins";
import type { Row } from "./protocol";

function forReading(label: string): Extension {
  return [
    EditorState.readOnly.of(true),
    EditorView.contentAttributes.of({ "aria-label": label }),
    keymap.of([...standardKeymap, ...searchKeymap]),
  ];
}

export function textPane(parent: HTMLElement, label: string): EditorView {
  return new EditorView({ parent, extensions: forReading(label) });
}

/** Its margin has each row's source line. */
export function rowPane(parent: HTMLElement, label: string, extensions: Extension): EditorView {
  const margin = lineNumbers({ formatNumber: (row, state) => String(originOf(row, state) || "") });
  return linkedPane(parent, [forReading(label), margin, extensions]);
}

/** Replaces no more than it must, so that the pane stays where it was scrolled to. */
export function setText(pane: EditorView, text: string, lines: number[] = []): void {
  const old = pane.state.doc.toString();
  let from = 0;
  while (from < old.length && old[from] === text[from]) from++;
  pane.dispatch({
    changes: { from, to: old.length, insert: text.slice(from) },
    effects: setOrigins.of(lines),
  });
}

export function setRows(pane: EditorView, rows: Row[]): void {
  const lines = rows.map(([, line]) => line);
  setText(pane, rows.map(([text]) => text).join("\n"), lines);
}
