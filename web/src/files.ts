// Reads a student's file. ilocc decodes the bytes, so that the page and the command line agree.

import type { Lane } from "./lane";
import { MAX_BYTES } from "./state";

export async function readText(file: File, lane: Lane): Promise<string> {
  if (file.size > MAX_BYTES) throw new Error(`it is over ${MAX_BYTES / 1e6} MB; use the command line`);
  const reply = await lane.ask({ action: "decode", bytes: [...new Uint8Array(await file.arrayBuffer())] });
  if (!reply) throw new Error("another file was opened first");
  if ("error" in reply) throw new Error(reply.error);
  return reply.result;
}
