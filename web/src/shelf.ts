// The dialog that lists the saved programs, to open or to delete.

import { byId, element } from "./dom";
import { listSaved, removeSaved, type Saved } from "./storage";

const TITLE_CHARACTERS = 100;

export interface ShelfActions {
  open(program: Saved): void;
  /** A program has been deleted, so the storage has more room. */
  deleted(): void;
}

export function wireShelf(actions: ShelfActions): void {
  byId("show-saved").onclick = () => {
    fill(actions);
    byId("shelf", HTMLDialogElement).showModal();
  };
}

function fill(actions: ShelfActions): void {
  byId("saved-list").replaceChildren(...listSaved().map((program) => row(program, actions)));
}

function row(program: Saved, actions: ShelfActions): HTMLElement {
  const lines = (program.state.source ?? "").trim().split("\n");
  const title = lines[0]?.slice(0, TITLE_CHARACTERS) || "(empty)";
  const size = `${lines.length.toLocaleString("en")} line${lines.length === 1 ? "" : "s"}`;
  const details = `${size}, ${new Date(program.editedAt).toLocaleString()}`;

  const open = element("button", "program", element("code", "", title), element("span", "", details));
  open.onclick = () => actions.open(program);
  const remove = element("button", "", "Delete");
  remove.onclick = () => {
    if (!confirm(`Delete “${title}” from this browser?`)) return;
    removeSaved(program.id);
    actions.deleted();
    fill(actions);
  };
  return element("li", "", open, remove);
}
