// Starts the playground.

import { decompress, fromBase64 } from "./bytes";
import { fillChoices } from "./choices";
import { byId, dismiss, notify } from "./dom";
import { embedded } from "./embedded";
import { Lane } from "./lane";
import { Playground } from "./playground";
import { makeSplitter } from "./splitter";

async function start(): Promise<void> {
  byId("dismiss").onclick = () => dismiss();
  for (const id of ["column-split", "row-split"]) makeSplitter(byId(id), byId("panes"));
  if (navigator.userAgent.includes("Mac")) {
    for (const key of document.querySelectorAll("kbd"))
      key.textContent = key.textContent.replace("Ctrl ", "⌘");
  }

  const bytes = await decompress(fromBase64(embedded.module));
  const module = await WebAssembly.compile(await bytes.arrayBuffer());
  const catalog = await new Lane(module).ask({ action: "catalog" });
  if (!catalog || "error" in catalog) throw new Error(catalog?.error);
  fillChoices(catalog.result);
  await new Playground(module).loadEntry();
  // Anything that was typed sooner would have been replaced by the first program.
  for (const part of document.querySelectorAll("[inert]")) part.removeAttribute("inert");
}

start().catch((thrown) => notify(`The playground cannot start in this browser: ${thrown}`));
