// The programs that this browser keeps. Each has a key of its own in local storage, so that two
// tabs never write over each other's. The storage may be full, or blocked altogether.

import { type State, toState } from "./state";

const KEY_PREFIX = "ilocc.program.";
/** Later versions of the playground must still read records of this one. */
export const VERSION = 1;

/** A program with its input and settings, as local storage and the tab's history hold it. */
export interface Saved {
  version: typeof VERSION;
  id: string;
  /** In milliseconds since 1970. It is 0 until the first edit, and rises with each one. */
  editedAt: number;
  state: Partial<State>;
}

/** Gives nothing for a record that is damaged, or of a later version. */
export function toSaved(record: unknown): Saved | undefined {
  const { version, id, editedAt, state } = (record ?? {}) as Record<string, unknown>;
  if (version !== VERSION || typeof id !== "string" || typeof editedAt !== "number") return undefined;
  return state ? { version, id, editedAt, state: toState(state) } : undefined;
}

export function readSaved(id: string): Saved | undefined {
  try {
    return toSaved(JSON.parse(localStorage.getItem(KEY_PREFIX + id) ?? "null"));
  } catch {
    return undefined;
  }
}

/** Returns whether it was written. Nothing is ever removed to make room. */
export function writeSaved(saved: Saved): boolean {
  try {
    localStorage.setItem(KEY_PREFIX + saved.id, JSON.stringify(saved));
    return true;
  } catch {
    return false;
  }
}

export function removeSaved(id: string): void {
  localStorage.removeItem(KEY_PREFIX + id);
}

/** The latest comes first. */
export function listSaved(): Saved[] {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(KEY_PREFIX));
    return latestFirst(keys.map((key) => readSaved(key.slice(KEY_PREFIX.length))));
  } catch {
    return [];
  }
}

export function latestFirst(records: (Saved | undefined)[]): Saved[] {
  return records.filter((saved) => saved !== undefined).sort((a, b) => b.editedAt - a.editedAt);
}
