// The requests that `src/playground/` answers, and its replies.

/** As they were typed. One that is blank was not given. */
export interface Settings {
  source: string;
  level: string;
  passes: string;
  machine: string;
  registers: string;
  dialect: string;
  fragment: string;
  /** Registers, or "none". */
  liveOut: string;
  input: string;
  preloads: string;
  target: string;
  analysis: string;
}

export interface Request<A extends Action = Action> extends Partial<Settings> {
  action: A;
  /** Whether to run or analyze the program after its passes, instead of as written. */
  optimized?: boolean;
  /** A file to decode. */
  bytes?: number[];
}

export interface Catalog {
  levels: { name: string; passes: string[] }[];
  defaultLevel: string;
  passes: { name: string; family: string; summary: string }[];
  machines: string[];
  dialects: string[];
  analyses: { name: string; summary: string }[];
}

export interface Problem {
  line: number;
  /** In characters, from 1. Without one, the whole line is meant. */
  column?: number;
  severity: "error" | "warning";
  message: string;
  help?: string;
}

/** The line is the source's, or 0. */
export type Row = [text: string, line: number];

export interface Code {
  /** What the command line writes. */
  text: string;
  rows: Row[];
}

export interface Counts {
  operations: number;
  cycles: number | null;
  /** A hash of the output. */
  digest: string;
}

export interface Results {
  catalog: Catalog;
  decode: string;
  /** `setsMemory` says that the program has a `//SIM INPUT:` line. */
  check: { dialect: string; setsMemory: boolean; problems: Problem[] };
  iloc: Code & { remarks: Row[] };
  assembly: Code;
  run: Counts;
  analyze: string;
  explain: string;
}

export type Action = keyof Results;

export interface Failure {
  error: string;
  problems: Problem[];
  /** Whether ilocc stopped without answering. */
  hasCrashed?: boolean;
}

export type Reply<A extends Action = Action> = { result: Results[A] } | Failure;
