// Fills the menus from ilocc's own tables, and runs the dialog that builds a list of passes.

import { byId, element } from "./dom";
import type { Catalog } from "./protocol";

export function fillChoices(catalog: Catalog): void {
  const add = (id: string, option: HTMLOptionElement) => byId(id, HTMLSelectElement).add(option);
  for (const { name } of catalog.levels) add("level", new Option(`-O${name}`, name));
  byId("no-level").dataset.usual = `-O${catalog.defaultLevel} (default)`;
  for (const name of catalog.machines) add("machine", new Option(name));
  for (const name of catalog.dialects) add("dialect", new Option(name));
  for (const { name, summary } of catalog.analyses) add("analysis", new Option(`${name}: ${summary}`, name));
  fillPicker(catalog);
}

/** Without a level, named passes run alone, and otherwise the default level's do. */
export function nameDefaultLevel(passes: string): void {
  const option = byId("no-level");
  option.textContent = passes.trim() ? "none" : (option.dataset.usual ?? "");
}

function fillPicker(catalog: Catalog): void {
  const [field, draft] = [byId("passes", HTMLInputElement), byId("draft", HTMLTextAreaElement)];
  const set = (list: string) => {
    field.value = draft.value = list;
    field.dispatchEvent(new Event("input", { bubbles: true }));
  };
  for (const family of new Set(catalog.passes.map((pass) => pass.family))) {
    const group = element("section", "", element("h3", "", family));
    for (const { name, summary } of catalog.passes.filter((pass) => pass.family === family)) {
      const button = element("button", "", element("code", "", name), element("span", "", summary));
      button.onclick = () => set(draft.value.trim() ? `${draft.value.trim()}, ${name}` : name);
      group.append(button);
    }
    byId("families").append(group);
  }
  draft.oninput = () => {
    field.value = draft.value.replaceAll("\n", " ");
  };
  byId("clear-passes").onclick = () => set("");
  byId("copy-level").onclick = () => {
    const chosen = byId("level", HTMLSelectElement).value || catalog.defaultLevel;
    const level = catalog.levels.find(({ name }) => name === chosen);
    set(level?.passes.join(", ") ?? "");
  };
  byId("choose-passes").onclick = () => {
    draft.value = field.value;
    byId("picker", HTMLDialogElement).showModal();
  };
}
