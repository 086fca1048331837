// Keeps the editor's errors and warnings up to date, and sums them up below it.

import { byId } from "./dom";
import type { Editor } from "./editor";
import type { Lane } from "./lane";
import type { Problem, Settings } from "./protocol";

const counted = (problems: Problem[], noun: string) =>
  `${problems.length || "no"} ${noun}${problems.length === 1 ? "" : "s"}`;

export async function check(lane: Lane, editor: Editor, settings: Settings): Promise<void> {
  const reply = await lane.ask({ ...settings, action: "check" });
  if (!reply || editor.text !== settings.source) return;
  const status = byId("verdict");
  status.classList.toggle("error", "error" in reply);
  if ("error" in reply) {
    const [first] = reply.problems;
    editor.showProblems(reply.problems);
    status.textContent = first ? `${counted(reply.problems, "error")}, from line ${first.line}` : reply.error;
  } else {
    const { dialect, setsMemory, problems } = reply.result;
    editor.showProblems(problems);
    const hint = setsMemory ? "as the //SIM INPUT: line says" : "-i ADDRESS WORD…";
    byId("preloads", HTMLInputElement).placeholder = hint;
    status.textContent = `Read as ${dialect}, with ${counted(problems, "warning")}`;
  }
}
