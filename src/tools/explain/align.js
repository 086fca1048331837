// @ts-check
"use strict";

/**
 * @typedef {[left: number, right: number]} Match The places of an item that both lists have.
 * @typedef {{start: number, end: number}} Span
 */

/** Beyond this many pairs of items, a stretch with no unique item in common is left unmatched. */
const MAX_PAIRS = 250_000;

/**
 * Cohen's patience diff. Items that occur once on each side are matched first, as anchors, which
 * keeps one `br` or `i2i` from being taken for another. Then the stretches between are aligned.
 * @param {string[]} left
 * @param {string[]} right
 * @returns {Match[]} Rising on both sides.
 */
// biome-ignore lint/correctness/noUnusedVariables: page.js calls it.
function align(left, right) {
  /** @type {Match[]} */
  const matches = [];
  const work = [[{ start: 0, end: left.length }, { start: 0, end: right.length }]];
  for (const [a, b] of work) {
    while (a.start < a.end && b.start < b.end && left[a.start] === right[b.start]) matches.push([a.start++, b.start++]);
    while (a.start < a.end && b.start < b.end && left[a.end - 1] === right[b.end - 1]) matches.push([--a.end, --b.end]);

    const [onLeft, onRight] = [uniquePlaces(left, a), uniquePlaces(right, b)];
    /** @type {Match[]} */
    const candidates = [];
    for (const [item, place] of onLeft) {
      const other = onRight.get(item) ?? -1;
      if (place >= 0 && other >= 0) candidates.push([place, other]);
    }
    if (!candidates.length) {
      for (const match of longestRising(allMatches(left, a, right, b))) matches.push(match);
      continue;
    }
    for (const [i, j] of longestRising(candidates)) {
      matches.push([i, j]);
      work.push([{ start: a.start, end: i }, { start: b.start, end: j }]);
      [a.start, b.start] = [i + 1, j + 1];
    }
    work.push([a, b]);
  }
  return matches.sort((first, second) => first[0] - second[0]);
}

/**
 * The place of each item, or -1 if it has several.
 * @param {string[]} items
 * @param {Span} span
 */
function uniquePlaces(items, span) {
  /** @type {Map<string, number>} */
  const places = new Map();
  for (let at = span.start; at < span.end; at++) places.set(items[at], places.has(items[at]) ? -1 : at);
  return places;
}

/**
 * The right places of one left item fall, so that a rising run has at most one of them.
 * @param {string[]} left
 * @param {Span} a
 * @param {string[]} right
 * @param {Span} b
 */
function allMatches(left, a, right, b) {
  /** @type {Match[]} */
  const found = [];
  if ((a.end - a.start) * (b.end - b.start) > MAX_PAIRS) return found;
  for (let i = a.start; i < a.end; i++) {
    for (let j = b.end - 1; j >= b.start; j--) if (left[i] === right[j]) found.push([i, j]);
  }
  return found;
}

/**
 * The longest subsequence whose right places rise, by patience sorting.
 * @param {Match[]} matches
 */
function longestRising(matches) {
  /** @typedef {{match: Match, previous: Card | undefined}} Card */
  /** @type {Card[]} The top of each pile. */
  const piles = [];
  for (const match of matches) {
    let [low, high] = [0, piles.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (piles[middle].match[1] < match[1]) low = middle + 1;
      else high = middle;
    }
    piles[low] = { match, previous: piles[low - 1] };
  }
  const run = [];
  for (let card = piles.at(-1); card; card = card.previous) run.push(card.match);
  return run.reverse();
}
