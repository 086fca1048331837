// All that a link holds: the program, and the value of every control that has a name.

import { compress, decompress, fromBase64, toBase64 } from "./bytes";
import type { Settings } from "./protocol";

/** The most that a link or a file may hold. */
export const MAX_BYTES = 8_000_000;
/** Browsers refuse an address that is much longer. */
const MAX_HASH = 1_000_000;
/** Later versions of the playground must still read links that start with this. */
const PREFIX = "#1:";

/** A box that is ticked has the value "on", and one that is not is blank. */
export interface State extends Settings {
  view: string;
  analyzeOptimized: string;
  showIloc: string;
  showRiscv64: string;
  showX86_64: string;
}

type Control = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;

const controls = () => document.querySelectorAll<Control>("body [name]");

export function readControls(): Omit<State, "source"> {
  const values: Record<string, string> = {};
  for (const control of controls()) {
    if (control.matches("[type=checkbox]:not(:checked)")) values[control.name] = "";
    else if (!control.matches("[type=radio]:not(:checked)")) values[control.name] = control.value;
  }
  return values as Omit<State, "source">;
}

/** Returns the choices that no control offers, which are left as they were. */
export function writeControls(state: Partial<State>): string[] {
  const wanted = Object.entries(state);
  const unknown: string[] = [];
  for (const [name, value] of wanted) {
    const named = [...controls()].filter((control) => control.name === name);
    if (named.length && !named.some((control) => write(control, value))) unknown.push(`${name} “${value}”`);
  }
  return unknown;
}

function write(control: Control, value: string): boolean {
  if (control instanceof HTMLSelectElement && ![...control.options].some((it) => it.value === value)) {
    return false;
  }
  if (control instanceof HTMLInputElement && control.type === "radio") {
    if (control.value !== value) return false;
    control.checked = true;
  } else if (control instanceof HTMLInputElement && control.type === "checkbox") {
    control.checked = value !== "";
  } else {
    control.value = value;
  }
  return true;
}

/** The part of an address after `#`, which a browser sends to no server. There is none if it would not fit. */
export async function toHash(state: State): Promise<string | undefined> {
  const json = new Blob([JSON.stringify(state)]);
  if (json.size > MAX_BYTES) return undefined;
  const hash = PREFIX + toBase64(await compress(json));
  return hash.length > MAX_HASH ? undefined : hash;
}

export async function fromHash(hash: string): Promise<Partial<State>> {
  if (!hash.startsWith(PREFIX)) throw new Error("it is not a playground's");
  const json = await decompress(fromBase64(hash.slice(PREFIX.length)), MAX_BYTES);
  return toState(JSON.parse(await json.text()));
}

/** Takes the fields that are strings from a link or a stored record. */
export function toState(record: object): Partial<State> {
  return Object.fromEntries(Object.entries(record).filter(([, value]) => typeof value === "string"));
}
