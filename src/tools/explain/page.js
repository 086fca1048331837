// @ts-check
"use strict";

/**
 * @typedef {[text: string, line: number]} Row
 * @typedef {[left: ?Row, right: ?Row, isSame: boolean]} Pair
 * @typedef {{name: string, rows: number[], graphs: [procedure: string, picture: number][]}} Piece
 * @typedef {{pass: string, summary: string, operations: ?number,
 *   remarks: [line: number, applied: boolean, text: string][], pieces: number[]}} Stage
 * @typedef {{name: string, settings: string, hashStartsLabel: boolean, target: string, note: string,
 *   unit: string, heat: Record<string, number>,
 *   history: {stages: Stage[], pieces: Piece[], rows: Row[], graphs: (?string)[]},
 *   machine: [stage: string, rows: Row[]][]}} Data
 */

/** Unchanged rows shown on each side of a change. */
const CONTEXT = 4;
/** A procedure this short is shown whole. */
const SHORT = 60;
/** Registers with their SSA versions, temporaries, and labels. */
const NAME = /(%?[A-Za-z_.][\w.$]*|\(\d+\)|\(entry\))/;
/** The panel of each tab. */
const PANELS = { passes: "passes", compare: "compare", assembly: "beside" };

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const menu = (id) => /** @type {HTMLSelectElement} */ (byId(id));
/** @type {Data} */
const data = JSON.parse(byId("data").textContent ?? "");
const { stages, pieces, rows, graphs } = data.history;
/** The stages are the source, the IR that it is lifted to, one for each pass, and the final ILOC. */
const [SOURCE, LIFTED, FINAL] = [0, 1, stages.length - 1];
/** A string, or what starts a comment. */
const QUOTE_OR_COMMENT = data.hashStartsLabel ? /"[^"]*"|\/\/|#(?![A-Za-z])/g : /"[^"]*"|\/\/|#/g;
const hottest = Math.log1p(Object.values(data.heat).reduce((a, b) => Math.max(a, b), 1));
let current = SOURCE;
/** The selector of what is highlighted. */
let marked = "";

// The stages.

/** @param {number} index */
const isPass = (index) => index > LIFTED && index < FINAL;
/** @param {number} index */
const isChange = (index) => !isPass(index) || String(stages[index].pieces) !== String(stages[index - 1].pieces);
/** @param {number} index */
const countOf = (index) => stages[index].operations?.toLocaleString("en") ?? "";
/** @param {Piece} [piece] */
const rowsOf = (piece) => piece?.rows.map((number) => rows[number]) ?? [];

/**
 * The procedures of two stages, by name. A file is not divided into them, so beside one, the IR is not either.
 * @param {number} left
 * @param {number} right
 * @returns {{name: string, sides: (Piece | undefined)[]}[]}
 */
function counterparts(left, right) {
  const sides = [left, right].map((index) => stages[index].pieces.map((number) => pieces[number]));
  if ([left, right].some((index) => index === SOURCE || index === FINAL)) {
    const whole = sides.map((all) => ({ name: "", rows: all.flatMap((it) => it.rows), graphs: all.flatMap((it) => it.graphs) }));
    return [{ name: "", sides: whole }];
  }
  const named = sides.map((all) => new Map(all.map((piece) => [piece.name, piece])));
  const names = new Set([...named[1].keys(), ...named[0].keys()]);
  return [...names].map((name) => ({ name, sides: named.map((side) => side.get(name)) }));
}

/**
 * Lines up the rows that are the same, but for spacing and comments.
 * @param {Row[]} left
 * @param {Row[]} right
 * @param {(left: Row[], right: Row[]) => Pair[]} pairChanges Arranges the rows in between.
 */
function pairRows(left, right, pairChanges) {
  /** @param {Row} row */
  const key = ([text, line]) => `${line} ${splitComment(text).code.replace(/\s+/g, "")}`;
  return pairBy(key, left, right, true, pairChanges);
}

/**
 * @param {(row: Row) => string} key
 * @param {Row[]} left
 * @param {Row[]} right
 * @param {boolean} isSame Whether rows with one key count as the same.
 * @param {(left: Row[], right: Row[]) => Pair[]} pairRest
 */
function pairBy(key, left, right, isSame, pairRest) {
  /** @type {Pair[][]} */
  const runs = [];
  let [i, j] = [0, 0];
  for (const [nextI, nextJ] of align(left.map(key), right.map(key))) {
    runs.push(pairRest(left.slice(i, nextI), right.slice(j, nextJ)), [[left[nextI], right[nextJ], isSame]]);
    [i, j] = [nextI + 1, nextJ + 1];
  }
  return [...runs, pairRest(left.slice(i), right.slice(j))].flat();
}

/** @type {(left: Row[], right: Row[]) => Pair[]} */
function oneAfterTheOther(left, right) {
  return [...left.map((row) => /** @type {Pair} */ ([row, null, false])), ...right.map((row) => /** @type {Pair} */ ([null, row, false]))];
}

/** @type {(left: Row[], right: Row[]) => Pair[]} */
function abreast(left, right) {
  return Array.from({ length: Math.max(left.length, right.length) }, (_, at) => [left[at] ?? null, right[at] ?? null, false]);
}

/** @type {(left: Row[], right: Row[]) => Pair[]} */
function bySourceLine(left, right) {
  return pairBy(([, line]) => String(line), left, right, false, abreast);
}

// Code and graphs, as elements.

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

/** @param {string} text */
function splitComment(text) {
  const start = [...text.matchAll(QUOTE_OR_COMMENT)].find(([found]) => !found.startsWith('"'))?.index;
  return { code: text.slice(0, start).trimEnd(), comment: text.slice(start ?? text.length).trimEnd() };
}

/** @param {string} code */
function withNames(code) {
  const made = element("span", "");
  const spaced = code.replace(/[^\t]*\t/g, (cell) => cell.slice(0, -1).padEnd(8 * Math.ceil(cell.length / 8)));
  const parts = spaced.split(NAME);
  let seenOpcode = false;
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

/**
 * @param {Row} row
 * @param {string} className
 * @param {string} sign What a diff puts before it.
 */
function rowView([text, line], className = "", sign = "") {
  const { code, comment } = splitComment(text);
  const body = element("code", "");
  if (code || !comment) body.append(withNames(sign + code));
  if (comment) body.append(element("span", "comment", comment));
  const made = element("div", `row ${className}`, element("i", "", line ? String(line) : ""), body);
  if (line) made.dataset.line = String(line);
  return made;
}

/** @param {Row} row */
function heatedRowView(row) {
  const made = rowView(row);
  const runs = data.heat[row[1]];
  if (runs) {
    made.title = `ran ${runs.toLocaleString("en")} times`;
    const shade = (0.08 + (0.6 * Math.log1p(runs)) / hottest).toFixed(2);
    made.querySelector("i")?.setAttribute("style", `background: rgba(250, 128, 60, ${shade}); color: #1d2733`);
  }
  return made;
}

/**
 * @param {HTMLElement} pane
 * @param {Row[]} shown
 * @param {(row: Row) => HTMLElement} view
 */
function fill(pane, shown, view = rowView) {
  pane.replaceChildren();
  for (const row of shown) pane.append(view(row));
  return pane;
}

/**
 * Long runs that are the same are folded away.
 * @param {string} className
 * @param {Pair[]} pairs
 * @param {(pair: Pair) => HTMLElement[]} show
 */
function foldedView(className, pairs, show) {
  const view = element("div", className);
  for (let start = 0, end; start < pairs.length; start = end) {
    for (end = start; end < pairs.length && pairs[end][2]; ) end++;
    const hidden = pairs.slice(start + CONTEXT, Math.max(end - CONTEXT, 0));
    if (pairs.length > SHORT && hidden.length > 3) {
      const gap = element("button", "gap", `${hidden.length} unchanged lines`);
      gap.onclick = () => {
        for (const pair of hidden) gap.before(...show(pair));
        gap.remove();
        applyMarks();
      };
      view.append(...pairs.slice(start, start + CONTEXT).flatMap(show), gap, ...pairs.slice(end - CONTEXT, end).flatMap(show));
    } else {
      end = Math.max(end, start + 1);
      for (const pair of pairs.slice(start, end)) view.append(...show(pair));
    }
  }
  return view;
}

/**
 * @param {Row[]} before
 * @param {Row[]} after
 */
function diffView(before, after) {
  return foldedView("code", pairRows(before, after, oneAfterTheOther), ([left, right, isSame]) => {
    if (right) return [isSame ? rowView(right, "", "  ") : rowView(right, "added", "+ ")];
    return left ? [rowView(left, "removed", "- ")] : [];
  });
}

/**
 * @param {Row[]} before
 * @param {Row[]} after
 */
function sideBySideView(before, after) {
  /** @type {(row: ?Row, className: string) => HTMLElement} */
  const cell = (row, className) => (row ? rowView(row, splitComment(row[0]).code ? className : "") : element("div", "absent"));
  return foldedView("code pair", pairRows(before, after, bySourceLine), ([left, right, isSame]) => [
    cell(left, isSame ? "" : "removed"),
    cell(right, isSame ? "" : "added"),
  ]);
}

/** @param {Piece} [piece] */
function graphsView(piece) {
  const view = element("div", "graphs");
  for (const [procedure, number] of piece?.graphs ?? []) {
    const title = element("h3", "", piece?.name ? "" : procedure);
    view.append(title);
    const picture = graphs[number];
    if (picture === null) {
      view.append(element("p", "quiet", "Too large to draw. Try --emit dot."));
      continue;
    }
    // The only markup in the data. Its captions hold nothing but letters, digits and punctuation.
    view.insertAdjacentHTML("beforeend", picture);
    const [svg, fit] = [view.lastElementChild, element("button", "", "Fit")];
    fit.onclick = () => fit.replaceChildren(svg?.classList.toggle("fitted") ? "Full size" : "Fit");
    title.append(fit);
  }
  for (const text of view.querySelectorAll("text")) {
    const [name, line] = text.querySelectorAll("tspan");
    if (name) name.dataset.name = plainName(name.textContent ?? "");
    if (line) line.dataset.line = line.textContent?.replace("line ", "");
  }
  return view;
}

// The tab of passes.

/** @param {number} index */
function showStage(index) {
  current = index;
  const stage = stages[index];
  byId("stage-title").replaceChildren(`${stage.pass} `, element("small", "", stage.summary));
  byId("remarks").replaceChildren();
  for (const [line, applied, text] of stage.remarks) {
    const remark = element("div", applied ? "remark" : "remark declined", element("b", "", `line ${line}`), text);
    remark.dataset.line = String(line);
    byId("remarks").append(remark);
  }
  const list = byId("procedures");
  list.replaceChildren(isChange(index) ? "" : element("p", "quiet", "This pass changed nothing."));
  for (const { name, sides } of counterparts(isPass(index) ? index - 1 : index, index)) {
    const [before, after] = sides;
    if (isPass(index) && before === after) continue;
    const code = isPass(index)
      ? diffView(rowsOf(before), rowsOf(after))
      : fill(element("div", "code"), rowsOf(after), index === SOURCE ? heatedRowView : rowView);
    list.append(name && element("h3", "", name), element("div", "procedure", code, graphsView(after)));
  }
  for (const button of document.querySelectorAll("[data-stage]")) {
    button.ariaSelected = String(button.getAttribute("data-stage") === String(index));
  }
  remember(String(index));
  applyMarks();
}

/**
 * @param {number} index
 * @param {...(Node | string)} children
 */
function stageButton(index, ...children) {
  const button = element("button", "", ...children);
  button.dataset.stage = String(index);
  button.onclick = (event) => (event.shiftKey ? compare(Math.min(current, index), Math.max(current, index)) : showStage(index));
  return button;
}

function fillPipeline() {
  /** @type {?HTMLElement} The fold that passes with no change are going into. */
  let fold = null;
  for (const [index, stage] of stages.entries()) {
    const changed = isChange(index);
    const button = stageButton(index, element("span", "", stage.pass), element("span", "", changed ? countOf(index) : ""));
    button.classList.toggle("landmark", !isPass(index));
    if (changed || !fold) {
      fold = changed ? null : element("details", "", element("summary", ""));
      byId("pipeline").append(element("li", "", fold ?? button));
    }
    fold?.append(button);
    fold?.querySelector("summary")?.replaceChildren(`${fold.children.length - 1} with no change`);
  }
}

function fillChart() {
  if (data.note) return byId("chart").append(element("figcaption", "", data.note));
  const counts = stages.map((stage) => stage.operations ?? 0);
  const bars = element("div", "bars");
  for (const [index, stage] of stages.entries()) {
    if (!isChange(index)) continue;
    const bar = stageButton(index);
    bar.style.height = `${(100 * counts[index]) / Math.max(1, ...counts)}%`;
    bar.title = bar.ariaLabel = `${stage.pass}: ${countOf(index)} ${data.unit}`;
    bars.append(bar);
  }
  const end = countOf(FINAL) && `, and ${countOf(FINAL)} in the end`;
  const caption = `The run takes ${countOf(SOURCE)} ${data.unit} at first${end}. Warmer blocks and lines ran more often.`;
  byId("chart").append(bars, element("figcaption", "", caption));
}

/** @param {KeyboardEvent} event */
function step(event) {
  if (byId("passes").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  const changes = [...stages.keys()].filter(isChange);
  const next = { j: changes.find((index) => index > current), k: changes.findLast((index) => index < current) }[event.key];
  if (next !== undefined) showStage(next);
}

// The tab that compares.

/**
 * @param {number} left
 * @param {number} right
 */
function compare(left, right) {
  [menu("left").selectedIndex, menu("right").selectedIndex] = [left, right];
  showTab("compare");
}

function fillComparison() {
  const [left, right] = [menu("left").selectedIndex, menu("right").selectedIndex];
  byId("left-count").textContent = countOf(left) && `${countOf(left)} ${data.unit}`;
  byId("right-count").textContent = countOf(right) && `${countOf(right)} ${data.unit}`;
  byId("comparison").replaceChildren();
  for (const { name, sides } of counterparts(left, right)) {
    const view = byId("as-graphs").matches(":checked")
      ? element("div", "pair", ...sides.map(graphsView))
      : sideBySideView(rowsOf(sides[0]), rowsOf(sides[1]));
    byId("comparison").append(name && element("h3", "", name), view);
  }
  remember(`${left}-${right}`);
  applyMarks();
}

function fillStageMenus() {
  for (const [index, { pass }] of stages.entries()) {
    const title = isPass(index) ? `after pass ${index - LIFTED}, ${pass}${isChange(index) ? "" : " (no change)"}` : pass;
    for (const side of ["left", "right"]) menu(side).add(new Option(title));
  }
  menu("right").selectedIndex = FINAL;
  for (const id of ["left", "right", "as-graphs"]) byId(id).onchange = fillComparison;
}

// The tab of assembly.

function fillAssembly() {
  if (!byId("source-again").firstChild) fillSource(byId("source-again"));
  fill(byId("assembly"), data.machine[menu("machine-stage").selectedIndex][1]);
  remember("assembly");
  applyMarks();
}

function fillMachineStages() {
  for (const [stage] of data.machine) menu("machine-stage").add(new Option(stage));
  menu("machine-stage").selectedIndex = data.machine.length - 1;
  byId("show-assembly").hidden = !data.machine.length;
  menu("machine-stage").onchange = fillAssembly;
}

// The whole page.

/** @param {HTMLElement} pane */
function fillSource(pane) {
  fill(pane, rowsOf(pieces[stages[SOURCE].pieces[0]]), heatedRowView);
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

/** @param {string} tab */
function showTab(tab) {
  for (const [name, panel] of Object.entries(PANELS)) {
    byId(panel).hidden = name !== tab;
    byId(`show-${name}`).ariaSelected = String(name === tab);
  }
  if (tab === "compare") fillComparison();
  else if (tab === "assembly") fillAssembly();
  else remember(String(current));
}

/**
 * Keeps the view in the address, so that it can be linked to. A page in a frame has no address of its own.
 * @param {string} view
 */
function remember(view) {
  if (window.parent === window) history.replaceState(null, "", `#${view}`);
}

/** @param {string} view */
function restore(view) {
  const chosen = view.split("-").map(Number);
  const areStages = chosen.every((index) => stages[index]);
  showStage(areStages ? chosen[0] : SOURCE);
  if (areStages && chosen.length === 2) compare(chosen[0], chosen[1]);
  else showTab(view === "assembly" && data.machine.length ? view : "passes");
}

document.title = `${data.name}: ilocc explain`;
byId("title").textContent = data.name;
byId("settings").textContent = `${data.settings}. Click a name or a line to trace it. j and k step; shift-click a pass to compare.`;
byId("assembly-title").textContent = `Assembly for ${data.target}`;
for (const tab of Object.keys(PANELS)) byId(`show-${tab}`).onclick = () => showTab(tab);
document.addEventListener("click", mark);
document.addEventListener("keydown", step);
fillSource(byId("source"));
fillPipeline();
fillChart();
fillStageMenus();
fillMachineStages();
restore(location.hash.slice(1));
