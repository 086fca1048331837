// @ts-check
"use strict";

/**
 * @typedef {[sign: string, text: string, line: number]} DiffRow
 * @typedef {[text: string, line: number][]} Lines
 * @typedef {{name: string, diff: DiffRow[], graph?: number}} Procedure
 * @typedef {{pass: string, summary: string, operations: ?number,
 *   remarks: [line: number, applied: boolean, text: string][], procedures: Procedure[]}} Stage
 * @typedef {{name: string, settings: string, target: string, note: string, unit: string, source: string[],
 *   heat: Record<string, number>, stages: Stage[], graphs: (?string)[],
 *   assembly: Lines, machine: [stage: string, lines: Lines][]}} Data
 */

/** Unchanged rows shown on each side of a change. */
const CONTEXT = 4;
/** A procedure this short is shown whole. */
const SHORT = 60;
/** Registers with their SSA versions, temporaries, and labels. */
const NAME = /(%?[A-Za-z_.][\w.$]*|\(\d+\)|\(entry\))/;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Data} */
const data = JSON.parse(byId("data").textContent ?? "");
const hottest = Math.log1p(Object.values(data.heat).reduce((a, b) => Math.max(a, b), 1));
let current = 0;
/** The selector of what is highlighted. */
let marked = "";

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children Strings become text nodes, never markup.
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * A name as the source spells it: `r5.12` is a version of `r5`, and `R05` is `r5` too.
 * @param {string} name
 */
function plainName(name) {
  const register = /^(%vr|r|cc)(\w+?)(\.\d+)?$/i.exec(name);
  return register ? register[1].toLowerCase() + register[2].replace(/^0+(?=\d+$)/, "") : name;
}

/**
 * @param {string} text
 * @param {number} line The source line that it stands for, or 0.
 * @param {string} className
 */
function row(text, line, className = "") {
  const made = element("div", `row ${className}`, element("i", "", line ? String(line) : ""));
  if (line) made.dataset.line = String(line);
  let seenOpcode = false;
  const parts = text.split(NAME);
  for (const [index, part] of parts.entries()) {
    /** @type {boolean} */
    const isOpcode = index % 2 === 1 && !seenOpcode && !parts[index + 1].startsWith(":");
    seenOpcode ||= isOpcode;
    if (index % 2 === 0 || isOpcode) {
      made.append(part);
      continue;
    }
    const name = element("span", "", part);
    name.dataset.name = plainName(part);
    made.append(name);
  }
  return made;
}

/** @param {HTMLElement} pane */
function fillSource(pane) {
  data.source.forEach((text, index) => {
    const spaced = text.replace(/[^\t]*\t/g, (cell) => cell.slice(0, -1).padEnd(8 * Math.ceil(cell.length / 8)));
    const made = row(spaced, index + 1);
    const runs = data.heat[index + 1];
    if (runs) {
      made.title = `ran ${runs.toLocaleString("en")} times`;
      const shade = (0.08 + (0.6 * Math.log1p(runs)) / hottest).toFixed(2);
      made.querySelector("i")?.setAttribute("style", `background: rgba(250, 128, 60, ${shade}); color: #1d2733`);
    }
    pane.append(made);
  });
}

/** @param {DiffRow[]} diff */
function diffView(diff) {
  const view = element("div", "code");
  /** @param {DiffRow} entry */
  const show = ([sign, text, line]) =>
    current ? row(`${sign} ${text}`, line, { "+": "added", "-": "removed" }[sign]) : row(text, line);
  for (let start = 0, end; start < diff.length; start = end) {
    for (end = start; end < diff.length && diff[end][0] === " "; ) end++;
    const hidden = diff.slice(start + CONTEXT, Math.max(end - CONTEXT, 0));
    if (diff.length > SHORT && hidden.length > 3) {
      const gap = element("button", "gap", `${hidden.length} unchanged lines`);
      gap.onclick = () => {
        gap.replaceWith(...hidden.map(show));
        applyMarks();
      };
      view.append(...diff.slice(start, start + CONTEXT).map(show), gap, ...diff.slice(end - CONTEXT, end).map(show));
    } else {
      end = Math.max(end, start + 1);
      for (const entry of diff.slice(start, end)) view.append(show(entry));
    }
  }
  return view;
}

/** @param {Procedure} procedure */
function graphView(procedure) {
  const view = element("div", "graph");
  const picture = procedure.graph === undefined ? "" : data.graphs[procedure.graph];
  if (picture === null) view.append(element("p", "quiet", "Too large to draw. Try --emit dot."));
  // The only markup in the data. Its captions hold nothing but letters, digits and punctuation.
  else view.innerHTML = picture;
  for (const text of view.querySelectorAll("text")) text.dataset.name = plainName(text.textContent?.trim() ?? "");
  return view;
}

/** @param {number} index */
function showStage(index) {
  current = index;
  const stage = data.stages[index];
  byId("stage-title").replaceChildren(`${stage.pass} `, element("small", "", stage.summary));
  byId("remarks").replaceChildren();
  for (const [line, applied, text] of stage.remarks) {
    const remark = element("div", applied ? "remark" : "remark declined", element("b", "", `line ${line}`), text);
    remark.dataset.line = String(line);
    byId("remarks").append(remark);
  }
  byId("procedures").replaceChildren(stage.procedures.length ? "" : element("p", "quiet", "This pass changed nothing."));
  for (const procedure of stage.procedures) {
    const both = element("div", "procedure", diffView(procedure.diff), graphView(procedure));
    byId("procedures").append(element("h3", "", procedure.name), both);
  }
  document.querySelectorAll("[data-stage]").forEach((button) => {
    button.setAttribute("aria-selected", String(button.getAttribute("data-stage") === String(index)));
  });
  history.replaceState(null, "", `#${index}`);
  applyMarks();
}

/**
 * @param {number} index
 * @param {...(Node | string)} children
 */
function stageButton(index, ...children) {
  const button = element("button", "", ...children);
  button.dataset.stage = String(index);
  button.onclick = () => showStage(index);
  return button;
}

function fillPipeline() {
  /** @type {?HTMLElement} The fold that passes with no change are going into. */
  let fold = null;
  data.stages.forEach((stage, index) => {
    const changed = stage.procedures.length > 0;
    const count = changed ? (stage.operations?.toLocaleString("en") ?? "") : "";
    const button = stageButton(index, element("span", "", stage.pass), element("span", "", count));
    if (changed || !fold) {
      fold = changed ? null : element("details", "", element("summary", ""));
      byId("pipeline").append(element("li", "", fold ?? button));
    }
    fold?.append(button);
    fold?.querySelector("summary")?.replaceChildren(`${fold.children.length - 1} with no change`);
  });
}

function fillChart() {
  if (data.note) return byId("chart").append(element("figcaption", "", data.note));
  const counts = data.stages.map((stage) => stage.operations ?? 0);
  const bars = element("div", "bars");
  data.stages.forEach((stage, index) => {
    if (!stage.procedures.length) return;
    const bar = stageButton(index);
    bar.style.height = `${(100 * counts[index]) / Math.max(1, ...counts)}%`;
    bar.title = bar.ariaLabel = `${stage.pass}: ${counts[index].toLocaleString("en")} ${data.unit}`;
    bars.append(bar);
  });
  const [first, last] = [counts[0], counts[counts.length - 1]].map((count) => count.toLocaleString("en"));
  const caption = `After each pass, the run takes from ${first} to ${last} ${data.unit}. Warmer blocks and lines ran more often.`;
  byId("chart").append(bars, element("figcaption", "", caption));
}

function applyMarks() {
  for (const found of document.querySelectorAll(".marked")) found.classList.remove("marked");
  if (marked) for (const found of document.querySelectorAll(marked)) found.classList.add("marked");
}

/** @param {MouseEvent} event */
function mark(event) {
  const target = event.target instanceof Element ? event.target.closest("[data-name], [data-line]") : null;
  if (!target) return;
  const attribute = target.hasAttribute("data-name") ? "data-name" : "data-line";
  const selector = `[${attribute}="${CSS.escape(target.getAttribute(attribute) ?? "")}"]`;
  marked = marked === selector ? "" : selector;
  applyMarks();
  for (const pane of document.querySelectorAll("main:not([hidden]) > section")) {
    if (attribute === "data-line" && !pane.contains(target)) pane.querySelector(".row.marked")?.scrollIntoView({ block: "center" });
  }
}

/** @param {Lines} lines */
function fillAssembly(lines) {
  byId("assembly").replaceChildren();
  for (const [text, line] of lines) byId("assembly").append(row(text, line));
  applyMarks();
}

function fillMachineStages() {
  const menu = /** @type {HTMLSelectElement} */ (byId("machine-stage"));
  for (const [stage] of data.machine) menu.add(new Option(`after ${stage}`));
  menu.add(new Option("final", "final", true, true));
  menu.onchange = () => fillAssembly(data.machine[menu.selectedIndex]?.[1] ?? data.assembly);
}

/** @param {boolean} assembly */
function showTab(assembly) {
  if (assembly && !byId("assembly").firstChild) {
    fillSource(byId("source-again"));
    fillAssembly(data.assembly);
  }
  byId("passes").hidden = assembly;
  byId("beside").hidden = !assembly;
  byId("show-passes").ariaSelected = String(!assembly);
  byId("show-assembly").ariaSelected = String(assembly);
}

/** @param {KeyboardEvent} event */
function step(event) {
  const changed = data.stages.flatMap((stage, index) => (stage.procedures.length ? [index] : []));
  const next = { j: changed.find((index) => index > current), k: changed.findLast((index) => index < current) }[event.key];
  if (next !== undefined) showStage(next);
}

document.title = `${data.name}: ilocc explain`;
byId("title").textContent = data.name;
byId("settings").textContent = `${data.settings}. Click a register or a line to trace it; j and k step through the passes.`;
byId("assembly-title").textContent = `Assembly for ${data.target}`;
byId("show-passes").onclick = () => showTab(false);
byId("show-assembly").onclick = () => showTab(true);
document.addEventListener("click", mark);
document.addEventListener("keydown", step);
const wanted = location.hash.slice(1);
fillSource(byId("source"));
fillPipeline();
fillChart();
fillMachineStages();
showStage(data.stages[Number(wanted)] ? Number(wanted) : 0);
showTab(wanted === "assembly");
