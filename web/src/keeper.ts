// Keeps all that is typed. Each program that is loaded gets an entry in the tab's history, so Back
// undoes the load, and each edit goes to local storage at once.
//
// The entry holds a copy of its program too, which survives a reload when the storage does not take
// it. Browsers limit how often an entry may change, so that copy is made only when typing pauses.

import { dismiss, notify } from "./dom";
import type { State } from "./state";
import { latestFirst, readSaved, type Saved, toSaved, VERSION, writeSaved } from "./storage";

const NOT_SAVED =
  "A program in this tab is not saved, because the browser's storage is full or blocked. " +
  "Delete others under Saved, or copy it before you close this tab.";

export class Keeper {
  /** The program in view. An edit or a load makes a new object of it. */
  current: Saved = newRecord({});
  /** The programs whose last edit local storage did not take, by id. */
  private readonly unsaved = new Map<string, Saved>();

  constructor() {
    addEventListener("storage", () => {
      if (this.isOvertaken()) this.edit(this.current.state);
    });
    addEventListener("beforeunload", (event) => {
      this.retry();
      if (this.unsaved.has(this.current.id)) this.updateEntry();
      // The browser then asks whether to leave.
      if (this.unsaved.size > 0) event.preventDefault();
    });
  }

  /** Takes up the program of the history's current entry. Returns whether the entry has one. */
  resume(): boolean {
    const entry = toSaved(history.state);
    if (!entry) return false;
    this.current = this.latestOf(entry);
    // The entry is ahead of the storage if that refused an edit before a reload.
    if (this.current.editedAt > this.storedTime()) this.save(this.current);
    return true;
  }

  /** Puts a new program in the current entry, which has none yet. It is saved once it is edited. */
  begin(state: Partial<State>): void {
    this.current = newRecord(state);
    this.updateEntry();
  }

  /** Puts a program in a new entry. */
  push(program: Saved): void {
    this.updateEntry();
    history.pushState(program, "", "#");
    this.current = this.latestOf(program);
  }

  edit(state: Partial<State>): void {
    if (this.isOvertaken()) {
      this.unsaved.delete(this.current.id);
      this.begin(state);
    }
    this.current = { ...this.current, state, editedAt: Math.max(Date.now(), this.current.editedAt + 1) };
    this.save(this.current);
  }

  /** Without an `address`, the entry keeps the one that it has. */
  updateEntry(address?: string): void {
    history.replaceState(this.current, "", address);
  }

  /** Saves what did not fit before, if there is room now. */
  retry(): void {
    for (const program of this.unsaved.values()) this.save(program);
  }

  private save(program: Saved): void {
    if (writeSaved(program)) {
      this.unsaved.delete(program.id);
      if (this.unsaved.size === 0) dismiss(NOT_SAVED);
    } else {
      if (!this.unsaved.has(program.id)) notify(NOT_SAVED);
      this.unsaved.set(program.id, program);
    }
  }

  /** Whether another tab has edited the same program. This tab's then goes on under a new id. */
  private isOvertaken(): boolean {
    return this.storedTime() > this.current.editedAt;
  }

  /** When the stored copy of the program in view was edited, or 0 if there is none. */
  private storedTime(): number {
    return readSaved(this.current.id)?.editedAt ?? 0;
  }

  private latestOf(program: Saved): Saved {
    return latestFirst([program, this.unsaved.get(program.id), readSaved(program.id)])[0] ?? program;
  }
}

export function newRecord(state: Partial<State>): Saved {
  // `randomUUID` is missing from a page that is served without HTTPS.
  const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
  return { version: VERSION, id, editedAt: 0, state };
}
