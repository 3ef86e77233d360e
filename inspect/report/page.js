// @ts-check
// Draws the report from the JSON that html.c writes, with the help of page.shared.js.
"use strict";

/**
 * @typedef {object} Failure  One or more failed attempts that look alike.
 * @property {string} result
 * @property {number} count
 * @property {boolean} [decisive]  It kept the test red, and the rest of this is from that very attempt.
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
 * @property {string} test  Its name in the address: the ID, unless another row of the program looks the same.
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
 *
 * @typedef {object} View  What the reader has chosen. The address holds all of it.
 * @property {string} filter
 * @property {Set<string>} states
 * @property {string | null} program  Only the rows of exactly this program.
 * @property {string | null} test  Only the rows of exactly this test.
 * @property {Set<string> | null} open  The keys of the open rows; null until the reader opens or closes one.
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
let view = readAddress();
/** The words of the filter. @type {string[]} */
let words = [];
/** @type {Row[]} */
let matching = [];

/** @returns {View} */
function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    filter: given.get("filter") ?? "",
    states: new Set(given.getAll("state")),
    program: given.get("program"),
    test: given.get("test"),
    open: given.has("open") ? new Set(given.getAll("open").filter(Boolean)) : null,
  };
}

/** @param {Partial<View>} chosen */
function addressOf({ filter, states, program, test, open }) {
  const parts = new URLSearchParams();
  if (typeof program === "string") parts.set("program", program);
  if (typeof test === "string") parts.set("test", test);
  if (filter) parts.set("filter", filter);
  for (const state of states ?? []) parts.append("state", state);
  for (const key of open?.size === 0 ? [""] : (open ?? [])) parts.append("open", key);
  return `#${parts.toString().replaceAll("%2F", "/")}`;
}

const writeAddress = () => history.replaceState(null, "", addressOf(view));

/** A program's name is a file's, so it has no slash. @param {Row} row */
const keyOf = (row) => `${row.program ?? ""}/${row.test}`;

/** Control characters are spelled out, so two IDs can look alike. */
function nameRows() {
  const taken = new Set();
  for (const row of data.rows) {
    row.test = row.id ?? "";
    for (let number = 2; taken.has(keyOf(row)); number++) row.test = `${row.id}~${number}`;
    taken.add(keyOf(row));
  }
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
 * A cell of many attempts is a small bar, red for the share that failed. One failure, or one pass, still shows.
 * @param {HTMLElement} made
 * @param {Row} row
 * @param {number} index
 */
function describeBucket(made, { stride = 1, length = 0, cellFailures = [] }, index) {
  const failures = cellFailures[index] ?? 0;
  const last = Math.min((index + 1) * stride, length);
  made.title = `attempts ${number(index * stride + 1)} to ${number(last)}: ${number(failures)} failed`;
  const share = failures / (last - index * stride);
  if (share > 0 && share < 1) made.style.setProperty("--part", `clamp(3px, ${percent(share)}, 100% - 2px)`);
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

/** @param {Failure[]} failures  The one that kept the test red comes first, and then the commonest. */
const byWeight = (failures) => [...failures].sort((a, b) => +!a.decisive - +!b.decisive || b.count - a.count);

/**
 * @param {Failure} failure
 * @param {number} _index
 * @param {Failure[]} all
 */
function drawFailure(failure, _index, all) {
  const which = failure.count === 1 ? "" : failure.decisive ? "shown from " : "first in ";
  const heading = element(
    "p",
    "",
    element("b", "", `${number(failure.count)} × ${failure.result}`),
    failure.decisive && all.length > 1 && element("span", "decisive", "kept it red"),
    element("span", "", failure.place),
    failure.origin && element("span", "origin faint", which + failure.origin),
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
    ...byWeight(failures).map(drawFailure),
    unlisted > 0 && element("p", "faint", `${number(unlisted)} more are only in the event files.`),
  );
}

/**
 * @param {string} className
 * @param {string | undefined} text
 * @param {string} title
 * @param {Partial<View>} target
 */
function drawLink(className, text, title, target) {
  const link = element("a", className, text);
  link.setAttribute("href", addressOf(target));
  link.title = title;
  return link;
}

/** @param {Row} row */
function drawName(row) {
  const { program = "", test, failures = [] } = row;
  const brief = element("span", "brief", byWeight(failures)[0]?.brief ?? (row.state !== "passed" && row.reason));
  brief.title = brief.textContent ?? "";
  const link = drawLink("link", "#", "Link to this test alone", { program, test });
  link.setAttribute("aria-label", `Link to ${row.id} alone`);
  return element(
    "span",
    "name",
    element("span", "id", row.id),
    drawLink("program", program, "Link to the tests of this program", { program }),
    link,
    brief.title && brief,
  );
}

/** The keys of the rows that are open: those that the reader chose, or else all if they are few. */
function openKeys() {
  const failing = view.open ? [] : matching.filter((row) => row.failures);
  return view.open ?? new Set(failing.length <= MOST_OPENED_UNASKED ? failing.map(keyOf) : []);
}

/**
 * @param {Row} row
 * @param {boolean} isOpen
 */
function drawRow(row, isOpen) {
  const line = element(
    row.failures ? "summary" : "div",
    "line",
    element("span", "state", row.state),
    drawName(row),
    drawCells(row),
    drawRate(row),
    element("span", "time faint", duration(row.seconds)),
  );
  const made = element(row.failures ? "details" : "div", "row", line);
  made.dataset.state = row.state;
  if (!(made instanceof HTMLDetailsElement)) return made;
  const fill = () => made.childElementCount === 1 && made.append(drawDetails(row));
  made.open = isOpen;
  if (isOpen) fill();
  made.addEventListener("toggle", () => {
    // The event also comes for a row that was drawn open.
    if (made.open === isOpen || !made.isConnected) return;
    isOpen = made.open;
    fill();
    view.open = openKeys();
    view.open[isOpen ? "add" : "delete"](keyOf(row));
    writeAddress();
  });
  return made;
}

/** @param {number} count */
function showMore(count) {
  const list = byId("rows");
  const open = openKeys();
  for (const row of matching.slice(list.childElementCount, list.childElementCount + count))
    list.append(drawRow(row, open.has(keyOf(row))));
  byId("more").hidden = list.childElementCount === matching.length;
  byId("shown").textContent =
    matching.length === 0 ? "Nothing matches." : `${number(list.childElementCount)} of ${number(matching.length)} shown`;
}

/** @param {Row} row */
function haystackOf(row) {
  const failures = (row.failures ?? []).flatMap((failure) => [failure.message ?? failure.brief, failure.place]);
  return (row.haystack ??= [row.program, row.id, row.state, row.reason, ...failures].join("\n").toLowerCase());
}

/** @param {{program?: string, test?: string}} item */
const isInScope = ({ program = "", test }) =>
  (view.program === null || view.program === program) && (view.test === null || view.test === test);

function showFixtures() {
  const wanted = data.fixtures.filter(
    ({ name, program, place }) => isInScope({ program }) && hasWords([name, program, place].join("\n").toLowerCase()),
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

function showControls() {
  if (filterBox.value !== view.filter) filterBox.value = view.filter;
  for (const button of byId("states").querySelectorAll("button"))
    button.setAttribute("aria-pressed", String(view.states.has(button.dataset.state ?? "")));
  const scope = [view.program, view.test].filter((part) => part !== null);
  byId("scope").textContent = `Only ${scope.join(": ")}`;
  byId("scope").hidden = scope.length === 0;
}

/** @param {string} haystack */
const hasWords = (haystack) => words.every((word) => haystack.includes(word));

function chooseRows() {
  // A link from the report of another run may name a result that no row has, and that no button could switch off.
  view.states = new Set([...view.states].filter((state) => data.rows.some((row) => row.state === state)));
  words = view.filter.toLowerCase().split(/\s+/).filter(Boolean);
  matching = data.rows.filter(
    (row) =>
      isInScope(row) &&
      (view.states.size === 0 || view.states.has(row.state)) &&
      (words.length === 0 || hasWords(haystackOf(row))),
  );
}

/** @param {number} count  Of rows. */
function showView(count) {
  showControls();
  byId("rows").replaceChildren();
  showMore(count);
  showFixtures();
}

/** How far the top of `target` lies below the bar of controls, which may be stuck to the top of the window. */
const clearance = (/** @type {Element} */ target) =>
  target.getBoundingClientRect().top - Math.max(byId("controls").getBoundingClientRect().bottom, 0);

/** Scrolls up, if need be, until the bar no longer hides the top of `target`. @param {Element} target */
function uncover(target) {
  if (clearance(target) < 0) scrollBy(0, Math.floor(clearance(target)));
}

/** @param {Partial<View>} change */
function changeView(change) {
  view = { ...view, ...change };
  chooseRows();
  // Rows that the reader has opened stay open while they are in the list.
  const kept = matching.slice(0, PAGE_SIZE).filter((row) => view.open?.has(keyOf(row)));
  view.open = kept.length > 0 ? new Set(kept.map(keyOf)) : null;
  showView(PAGE_SIZE);
  writeAddress();
  uncover(byId("tests"));
}

/** Brings the row that was opened last into sight, however far down the list it is. */
function followAddress() {
  view = readAddress();
  chooseRows();
  const places = [...(view.open ?? [])].map((key) => matching.findIndex((row) => keyOf(row) === key));
  showView(PAGE_SIZE * (Math.floor(Math.max(0, ...places) / PAGE_SIZE) + 1));
  const row = byId("rows").children[places.filter((place) => place >= 0).pop() ?? -1];
  row?.scrollIntoView({ block: "nearest" });
  uncover(row ?? byId("tests"));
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
    button.addEventListener("click", () => {
      const states = new Set(view.states);
      if (!states.delete(state)) states.add(state);
      changeView({ states });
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
  byId("next").querySelector("code")?.append(next ?? "");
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
    byId("legend").append(element("span", "", "In long rows a cell is many attempts; its red part is the share that failed."));
}

function setUpControls() {
  filterBox.addEventListener("input", () => changeView({ filter: filterBox.value }));
  byId("scope").addEventListener("click", () => {
    changeView({ program: null, test: null });
    filterBox.focus();
  });
  byId("theme").addEventListener("click", () => setTheme(document.documentElement.dataset.theme !== "dark"));
  byId("more").addEventListener("click", () => showMore(PAGE_SIZE));
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === filterBox) return;
    event.preventDefault();
    filterBox.focus();
  });
  // A browser takes a row under the bar for visible. After a click the row must stay under the pointer.
  byId("rows").addEventListener("focusin", ({ target }) => {
    if (target instanceof Element && target.matches(":focus-visible")) uncover(target.closest(".line") ?? target);
  });
  addEventListener("hashchange", followAddress);
}

nameRows();
showOverview();
showStates();
fitGrid();
setUpControls();
document.querySelector("main")?.removeAttribute("hidden");
followAddress();
