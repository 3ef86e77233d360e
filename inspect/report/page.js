// @ts-check
// Draws the report from the JSON that html.c writes. Names and output only ever become text nodes.
"use strict";

/**
 * @typedef {object} Failure  One or more failed attempts that look alike.
 * @property {string} result
 * @property {number} count
 * @property {string} [brief]
 * @property {string} [place]
 * @property {string} [origin]
 * @property {string} [message]
 * @property {string} [circumstances]  The backtrace, what chaos varied, and the files that it changed.
 * @property {string} [output]
 * @property {boolean} [trimmed]  The page had no room for more than `brief`.
 *
 * @typedef {{failures: number, low: number, high: number, text: string, interval: string}} Rate
 *
 * @typedef {{revision?: string, passes: number, failures: number}} RevisionCounts
 *
 * @typedef {object} Row
 * @property {string} [program]
 * @property {string} [id]
 * @property {string} state
 * @property {number} trials  Attempts that passed or failed.
 * @property {number} [seconds]
 * @property {string} [cells]  A letter of MARKS for each cell, with a space where another run starts.
 * @property {number} [stride]  Attempts in each cell, when more than one.
 * @property {number} [length]  Attempts in all cells, given with `stride`.
 * @property {number[]} [cellFailures]
 * @property {number} [spared]  Attempts that were not needed.
 * @property {Rate} [rate]
 * @property {string} [reason]
 * @property {string} [explanation]
 * @property {boolean} [quarantined]
 * @property {string} [dates]  When it first and last failed.
 * @property {RevisionCounts[]} [trend]  The latest revisions, oldest first; only when there are several.
 * @property {number} [revisions]  How many there are in all.
 * @property {Failure[]} [failures]
 * @property {string} [haystack]  What the filter searches; filled in on first use.
 *
 * @typedef {{program?: string, name?: string, place?: string, attempts: number}} Fixture
 *
 * @typedef {object} Overview
 * @property {number} firstTime
 * @property {number} lastTime
 * @property {string[]} warnings
 * @property {string[]} notCovered
 * @property {string} advice  What to do about `notCovered`.
 * @property {string} [next]  The command to run next.
 */

const PAGE_SIZE = 200;
const MOST_SPARED_CELLS = 9;
const MOST_ROOMY_CELLS = 18;
const CELL_PITCH = 18;
const MOST_OPENED_UNASKED = 3;

/** Name and symbol, so that colour is never the only sign. @type {Record<string, [string, string]>} */
const MARKS = {
  p: ["passed", ""],
  f: ["failure", "F"],
  e: ["error", "E"],
  c: ["crash", "C"],
  t: ["timeout", "T"],
  b: ["sanitizer", "S"],
  u: ["unfinished", "?"],
  s: ["skipped", "-"],
  n: ["not reached", ""],
  x: ["not needed", ""],
};

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {{overview: Overview, rows: Row[], fixtures: Fixture[]}} */
const data = JSON.parse(byId("data").textContent ?? "");
const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));
/** @type {Set<string>} */
const chosenStates = new Set();
/** @type {Row[]} */
let matching = [];

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string | false | undefined)} children  Empty ones are left out.
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  for (const child of children) if (child) made.append(child);
  return made;
}

const numberFormat = new Intl.NumberFormat("en-US");
/** @param {number} value */
const number = (value) => numberFormat.format(value);
/** @param {number} fraction */
const percent = (fraction) => `${fraction * 100}%`;

/** @param {number | undefined} seconds */
function duration(seconds) {
  if (seconds === undefined) return "";
  if (seconds < 0.001) return "<1 ms";
  return seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(seconds < 100 ? 1 : 0)} s`;
}

/** @param {string} letter */
const cell = (letter) => element("span", `cell ${letter}`, MARKS[letter][1]);

/** @param {Row} row */
const lettersOf = (row) => (row.cells ?? "") + "x".repeat(Math.min(row.spared ?? 0, MOST_SPARED_CELLS));

/**
 * A cell of many attempts is a small bar, scaled to the row's worst cell so that rare failures still show.
 * @param {HTMLElement} made
 * @param {Row} row
 * @param {number} index
 */
function describeBucket(made, { stride = 1, length = 0, cellFailures = [] }, index) {
  const failures = cellFailures[index] ?? 0;
  const last = Math.min((index + 1) * stride, length);
  made.title = `attempts ${number(index * stride + 1)} to ${number(last)}: ${number(failures)} failed`;
  if (failures > 0) made.style.setProperty("--part", percent(0.2 + (0.8 * failures) / Math.max(...cellFailures)));
}

/** @param {Row} row */
function drawCells(row) {
  const letters = lettersOf(row);
  const strip = element("span", letters.length > MOST_ROOMY_CELLS ? "cells dense" : "cells");
  const runs = letters.split(" ");
  runs.forEach((run, runIndex) => {
    [...run].forEach((letter, index) => {
      const made = cell(letter);
      made.title = `${runs.length > 1 ? `run ${runIndex + 1}, ` : ""}attempt ${index + 1}: ${MARKS[letter][0]}`;
      if (row.stride) describeBucket(made, row, index);
      if (index === 0 && runIndex > 0) made.classList.add("starts-run");
      strip.append(made);
    });
  });
  strip.setAttribute("role", "img");
  strip.setAttribute("aria-label", `${row.rate?.failures ?? 0} of ${row.trials} attempts failed`);
  return strip;
}

/** @param {Row} row */
function drawRate({ rate, trials }) {
  if (!rate) return element("span", "rate faint", trials > 0 && `0 of ${number(trials)}`);
  const interval = element("i", "");
  interval.style.left = percent(rate.low);
  interval.style.width = percent(rate.high - rate.low);
  const estimate = element("b", "");
  estimate.style.left = percent(rate.failures / trials);
  return element(
    "span",
    "rate",
    element("span", "figures", element("b", "", rate.text), element("span", "faint", rate.interval)),
    element("span", "scale", interval, estimate),
  );
}

/** @param {Failure} failure */
function drawFailure(failure) {
  const heading = element(
    "p",
    "",
    element("b", "", `${number(failure.count)} × ${failure.result}`),
    element("span", "", failure.place),
    failure.origin && element("span", "origin faint", `${failure.count > 1 ? "first in " : ""}${failure.origin}`),
    failure.trimmed && element("span", "origin faint", "the page is full; the event file has the output"),
  );
  const message = failure.trimmed ? failure.brief : failure.message?.trimEnd();
  const output = failure.output?.trimEnd();
  return element(
    "div",
    "failure",
    heading,
    message && element("pre", "message", message),
    failure.circumstances && element("pre", "circumstances", failure.circumstances.trimEnd()),
    output && output !== message && element("pre", "output", output),
  );
}

/** @param {RevisionCounts} counts */
const revisionName = ({ revision }) => revision ?? "no revision";

/**
 * A bar for each revision, red for the share of its attempts that failed.
 * @param {RevisionCounts[]} trend
 * @param {number} revisions
 */
function drawTrend(trend, revisions) {
  const bars = trend.map((counts) => {
    const trials = counts.passes + counts.failures;
    const bar = element("i", "");
    bar.title = `${revisionName(counts)}: ${number(counts.failures)} of ${number(trials)} failed`;
    bar.setAttribute("role", "img");
    bar.setAttribute("aria-label", bar.title);
    bar.style.setProperty("--part", percent(counts.failures && Math.max(counts.failures / trials, 0.06)));
    return bar;
  });
  const range = `${revisionName(trend[0])} to ${revisionName(trend[trend.length - 1])}`;
  const which = revisions > trend.length ? `the latest ${trend.length} of ${number(revisions)}, ` : "";
  return element(
    "figure",
    "trend",
    element("div", "bars", ...bars),
    element("figcaption", "faint", `Share of failed attempts by revision, ${which}from ${range}`),
  );
}

/** @param {Row} row */
function drawDetails({ rate, trials, explanation, reason, quarantined, dates, trend, revisions = 0, failures = [] }) {
  const unlisted = (rate?.failures ?? 0) - failures.reduce((sum, failure) => sum + failure.count, 0);
  const sentences = [
    rate && `Failed ${number(rate.failures)} of ${number(trials)} attempt${trials === 1 ? "" : "s"}.`,
    explanation && `Red because ${explanation}.`,
    dates && `It ${dates}.`,
    reason && `${quarantined ? "Quarantined" : "Reason"}: ${reason}`,
  ];
  return element(
    "div",
    "details",
    element("p", "", sentences.filter(Boolean).join(" ")),
    trend && drawTrend(trend, revisions),
    ...[...failures].sort((a, b) => b.count - a.count).map(drawFailure),
    unlisted > 0 && element("p", "faint", `${number(unlisted)} more are only in the event files.`),
  );
}

/**
 * @param {Row} row
 * @param {boolean} opened
 */
function drawRow(row, opened) {
  const brief = element("span", "brief", (row.failures?.find((failure) => failure.decisive) ?? row.failures?.[0])?.brief ?? (row.state !== "passed" && row.reason));
  brief.title = brief.textContent ?? "";
  const line = element(
    row.failures ? "summary" : "div",
    "line",
    element("span", "state", row.state),
    element(
      "span",
      "name",
      element("span", "id", row.id),
      element("span", "program", row.program),
      brief.title && brief,
    ),
    drawCells(row),
    drawRate(row),
    element("span", "time faint", duration(row.seconds)),
  );
  const made = element(row.failures ? "details" : "div", "row", line);
  made.dataset.state = row.state;
  if (made instanceof HTMLDetailsElement) {
    const fill = () => made.childElementCount === 1 && made.append(drawDetails(row));
    made.addEventListener("toggle", fill);
    made.open = opened;
    if (opened) fill();
  }
  return made;
}

function showMore() {
  const list = byId("rows");
  const page = matching.slice(list.childElementCount, list.childElementCount + PAGE_SIZE);
  const opened = matching.filter((row) => row.failures).length <= MOST_OPENED_UNASKED;
  list.append(...page.map((row) => drawRow(row, opened)));
  byId("more").hidden = list.childElementCount === matching.length;
  byId("shown").textContent =
    matching.length === 0 ? "Nothing matches." : `${number(list.childElementCount)} of ${number(matching.length)} shown`;
}

/** @param {Row} row */
function haystackOf(row) {
  const failures = (row.failures ?? []).flatMap((failure) => [failure.message ?? failure.brief, failure.place]);
  return (row.haystack ??= [row.program, row.id, row.state, row.reason, ...failures].join("\n").toLowerCase());
}

/** @param {(haystack: string) => boolean} isWanted */
function showFixtures(isWanted) {
  const wanted = data.fixtures.filter(({ name, program, place }) =>
    isWanted([name, program, place].join("\n").toLowerCase()),
  );
  const rows = wanted.slice(0, PAGE_SIZE).map(({ name, program, place, attempts }) => {
    const rest = [program, place, number(attempts)].map((text) => element("td", "faint", text));
    return element("tr", "", element("td", "id", name), ...rest);
  });
  byId("fixtures").replaceChildren(...rows);
  byId("fixtures-left-out").textContent =
    wanted.length > rows.length ? `${number(wanted.length - rows.length)} more; use the filter to find them.` : "";
  byId("skipped-fixtures").hidden = wanted.length === 0;
}

function applyFilter() {
  const words = filterBox.value.toLowerCase().split(/\s+/).filter(Boolean);
  /** @param {string} haystack */
  const isWanted = (haystack) => words.every((word) => haystack.includes(word));
  matching = data.rows.filter(
    (row) => (chosenStates.size === 0 || chosenStates.has(row.state)) && (!words.length || isWanted(haystackOf(row))),
  );
  byId("rows").replaceChildren();
  showMore();
  showFixtures(isWanted);
}

function showStates() {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const row of data.rows) counts.set(row.state, (counts.get(row.state) ?? 0) + 1);
  for (const [state, count] of counts) {
    const share = element("i", "");
    share.style.flexGrow = String(count);
    const button = element("button", "", element("b", "", number(count)), ` ${state}`);
    share.dataset.state = button.dataset.state = state;
    button.setAttribute("aria-pressed", "false");
    button.addEventListener("click", () => {
      if (!chosenStates.delete(state)) chosenStates.add(state);
      button.setAttribute("aria-pressed", String(chosenStates.has(state)));
      applyFilter();
    });
    byId("share").append(share);
    byId("states").append(button);
  }
}

function showOverview() {
  const { firstTime, lastTime, warnings, notCovered, advice, next } = data.overview;
  const format = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
  const times = new Set([firstTime, lastTime].map((time) => format.format(time * 1000)));
  if (firstTime > 0) byId("when").textContent = `, started ${[...times].join(" to ")}`;
  byId("warnings").append(...warnings.map((warning) => element("p", "warning", warning)));
  const [heading, list, ending] = byId("not-covered").children;
  heading.textContent = `${number(notCovered.length)} test program${notCovered.length === 1 ? " was" : "s were"} not covered`;
  list.append(...notCovered.map((line) => element("li", "", line)));
  ending.textContent = advice;
  byId("not-covered").hidden = notCovered.length === 0;
  byId("next").lastElementChild?.append(next ?? "");
  byId("next").hidden = !next;
}

/** The legend has only what occurs, and the grid's column is no wider than its longest row. */
function fitGrid() {
  const used = new Set();
  let longest = 0;
  for (const row of data.rows) {
    const letters = lettersOf(row);
    longest = Math.max(longest, letters.length);
    for (const letter of letters) used.add(letter);
  }
  const width = Math.min(Math.max(longest, 4), MOST_ROOMY_CELLS) * CELL_PITCH;
  document.body.style.setProperty("--grid-width", `${width}px`);
  for (const [letter, [name]] of Object.entries(MARKS))
    if (used.has(letter)) byId("legend").append(element("span", "", cell(letter), name));
  if (data.rows.some((row) => row.stride))
    byId("legend").append(element("span", "", "In long rows a cell is many attempts; taller red means more failures."));
}

function setUpTheme() {
  const root = document.documentElement;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  /** @param {boolean} dark */
  const setTheme = (dark) => (root.dataset.theme = dark ? "dark" : "light");
  setTheme(prefersDark.matches);
  prefersDark.addEventListener("change", () => setTheme(prefersDark.matches));
  byId("theme").addEventListener("click", () => setTheme(root.dataset.theme !== "dark"));
}

function setUpFilter() {
  filterBox.value = new URLSearchParams(location.hash.slice(1)).get("filter") ?? "";
  filterBox.addEventListener("input", applyFilter);
  byId("more").addEventListener("click", showMore);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === filterBox) return;
    event.preventDefault();
    filterBox.focus();
  });
}

setUpTheme();
showOverview();
showStates();
fitGrid();
setUpFilter();
applyFilter();
document.querySelector("main")?.removeAttribute("hidden");
