// Draws the picked series from the numbers that charts.py put in the page.
// Users' names reach the page only as text nodes.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
// Evenly spaced colours of matplotlib's palettes.
const BLUE_TO_RED = [[5, 48, 97], [107, 172, 209], [247, 247, 247], [229, 131, 104], [103, 0, 31]];
const PALETTES = {
  viridis: [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
  RdBu_r: BLUE_TO_RED,
  RdBu: [...BLUE_TO_RED].reverse(),
};
const SHADES = 254;
const BLANK = [200, 200, 200];
const MARGIN = { left: 58, right: 14, top: 10, bottom: 38 };

const byId = (id) => document.getElementById(id);
const allSeries = JSON.parse(byId("numbers").textContent);

function add(parent, tag, attributes = {}, text = "") {
  const drawing = tag === "svg" || parent instanceof SVGElement;
  const element = drawing ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function format(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size >= 1e6 || (size > 0 && size < 1e-5) ? rounded.toExponential() : String(rounded);
}

function extent(values) {
  return values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
}

// Scales and axes

function linearTicks(low, high, most, leastStep = 0) {
  const rough = Math.max((high - low) / most, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function logTicks(low, high, most) {
  const decades = Math.log10(high) - Math.log10(low);
  if (decades < 0.8) return linearTicks(low, high, most);
  const powers = linearTicks(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)), most + 2, 1);
  const factors = decades > 2.5 ? [1] : [1, 2, 5];
  const ticks = powers.flatMap((power) => factors.map((factor) => factor * 10 ** power));
  return ticks.filter((tick) => low <= tick && tick <= high);
}

// A function from values to pixels, with the ticks of its axis.
function scale([low, high], [from, to], { log = false, padding = 0, whole = false, most = 6 }) {
  const forward = log ? Math.log10 : (value) => value;
  const back = log ? (value) => 10 ** value : (value) => value;
  const span = forward(high) - forward(low);
  const room = span > 1e-9 * Math.abs(forward(high)) ? padding * span : 0.5;
  const [start, end] = [forward(low) - room, forward(high) + room];
  const place = (value) => from + ((to - from) * (forward(value) - start)) / (end - start);
  place.invert = (pixel) => back(start + ((end - start) * (pixel - from)) / (to - from));
  place.ticks = log ? logTicks(back(start), back(end), most) : linearTicks(start, end, most, whole ? 1 : 0);
  return place;
}

function frame(figure, xLabel, xExtent, yExtent, yOptions) {
  const width = Math.max(figure.clientWidth, 240); // a hidden page has no width
  const height = Math.round(Math.min(Math.max(0.58 * width, 240), 380));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": figure.firstChild.textContent });
  const x = scale(xExtent, [MARGIN.left, right], { whole: true, most: width / 70 });
  const y = scale(yExtent, [bottom, MARGIN.top], yOptions);
  for (const tick of x.ticks) {
    add(svg, "line", { x1: x(tick), x2: x(tick), y1: MARGIN.top, y2: bottom + 4, stroke: "#e3e3e3" });
    add(svg, "text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, format(tick, 6));
  }
  for (const tick of y.ticks) {
    add(svg, "line", { x1: MARGIN.left - 4, x2: right, y1: y(tick), y2: y(tick), stroke: "#e3e3e3" });
    add(svg, "text", { x: MARGIN.left - 7, y: y(tick) + 4, "text-anchor": "end" }, format(tick, 6));
  }
  add(svg, "text", { x: (MARGIN.left + right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel);
  return { svg, x, y, width, right, bottom };
}

// Lines, bands and dots

// Each run of neighbouring positions that pass the test, so that gaps stay gaps.
function runs(count, test) {
  const found = [[]];
  for (let n = 0; n < count; n++) test(n) ? found.at(-1).push(n) : found.push([]);
  return found.filter((run) => run.length);
}

function drawMark(svg, mark, x, y, usable) {
  const { colour } = mark;
  const points = (run, values) => run.map((n) => `${x(mark.x[n])},${y(values[n])}`).join(" ");
  if (mark.lower) {
    for (const run of runs(mark.x.length, (n) => usable(mark.lower[n]) && usable(mark.upper[n]))) {
      const outline = `${points(run, mark.lower)} ${points([...run].reverse(), mark.upper)}`;
      const width = run.length === 1 ? 8 : 0;
      add(svg, "polygon", { points: outline, fill: colour, stroke: colour, "stroke-width": width, opacity: 0.2 });
    }
  }
  for (const run of runs(mark.x.length, (n) => usable(mark.y[n]))) {
    if (!mark.dots && run.length > 1) {
      add(svg, "polyline", { points: points(run, mark.y), fill: "none", stroke: colour, "stroke-width": 1.8 });
    } else {
      for (const n of run) add(svg, "circle", { cx: x(mark.x[n]), cy: y(mark.y[n]), r: 1.9, fill: colour });
    }
  }
}

// The legend, with each line's value at `at` while the reader points there.
function writeLegend(legend, chart, at) {
  legend.replaceChildren();
  const entries = new Map();
  for (const mark of chart.marks) {
    const n = mark.x.indexOf(at);
    const known = n >= 0 && mark.y[n] !== null;
    if (at !== null && !known) continue;
    const bounded = known && mark.lower && mark.lower[n] !== null && mark.upper[n] !== null;
    const bounds = bounded ? ` (${format(mark.lower[n])} to ${format(mark.upper[n])})` : "";
    entries.set(mark.label, [mark.colour, known ? `: ${format(mark.y[n])}${bounds}` : ""]);
  }
  if (at !== null) add(legend, "strong", {}, `${chart.x} ${at}`);
  for (const [label, [colour, value]] of entries) {
    const entry = add(legend, "span");
    add(entry, "span", { class: "swatch", style: `background: ${colour}` });
    entry.append(label + value);
  }
}

function drawLines(figure, chart) {
  const usable = (value) => value !== null && (!chart.log || value > 0);
  const values = chart.marks.flatMap((mark) => [mark.y, mark.lower ?? [], mark.upper ?? []].flat()).filter(usable);
  if (!values.length) return add(figure, "p", {}, "There are no values to draw.");
  const positions = chart.marks.flatMap((mark) => mark.x);
  const options = { log: chart.log, padding: 0.04 };
  const { svg, x, y, width, bottom } = frame(figure, chart.x, extent(positions), extent(values), options);
  for (const mark of chart.marks) drawMark(svg, mark, x, y, usable);
  const pointer = add(svg, "line", { y1: MARGIN.top, y2: bottom, stroke: "none" });
  const legend = add(figure, "div", { class: "legend" });
  writeLegend(legend, chart, null);
  svg.onpointermove = svg.onpointerdown = (event) => {
    const box = svg.getBoundingClientRect();
    const wanted = x.invert(((event.clientX - box.left) * width) / box.width);
    const at = positions.reduce((best, next) => (Math.abs(next - wanted) < Math.abs(best - wanted) ? next : best));
    for (const end of ["x1", "x2"]) pointer.setAttribute(end, x(at));
    pointer.setAttribute("stroke", "#888");
    writeLegend(legend, chart, at);
  };
  svg.onmouseleave = () => {
    pointer.setAttribute("stroke", "none");
    writeLegend(legend, chart, null);
  };
}

// Heat maps

function shade(palette, code) {
  if (code > SHADES) return BLANK;
  const position = (code / SHADES) * (palette.length - 1);
  const below = Math.min(Math.floor(position), palette.length - 2);
  return palette[below].map((level, n) => level + (position - below) * (palette[below + 1][n] - level));
}

// A picture with a pixel for each of `columns` and each year of age, the oldest at the top.
function picture(palette, codes, columns, ages) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = [columns, ages.at(-1) - ages[0]];
  const context = canvas.getContext("2d");
  codes.forEach((code, cell) => {
    const row = Math.floor(cell / columns);
    context.fillStyle = `rgb(${shade(palette, code).map(Math.round)})`;
    context.fillRect(cell % columns, ages.at(-1) - ages[row + 1], 1, ages[row + 1] - ages[row]);
  });
  return { href: canvas.toDataURL(), preserveAspectRatio: "none" };
}

function drawHeatMap(figure, chart) {
  const palette = PALETTES[chart.palette];
  const { svg, width, right, bottom } = frame(figure, "Year", extent(chart.years), extent(chart.ages), { whole: true });
  const codes = Uint8Array.from(atob(chart.shades), (letter) => letter.charCodeAt(0));
  const across = { x: MARGIN.left, width: right - MARGIN.left };
  const cells = picture(palette, codes, chart.years.length - 1, chart.ages);
  add(svg, "image", { ...cells, ...across, y: MARGIN.top, height: bottom - MARGIN.top });
  add(svg, "text", { transform: `translate(16 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, "Age");

  const key = add(figure, "svg", { viewBox: `0 0 ${width} 32`, "aria-hidden": "true" });
  const everyShade = Array.from({ length: SHADES + 1 }, (_, code) => code);
  add(key, "image", { ...picture(palette, everyShade, SHADES + 1, [0, 1]), ...across, y: 4, height: 10 });
  const place = scale([chart.low, chart.high], [MARGIN.left, right], { log: chart.log });
  for (const tick of place.ticks) add(key, "text", { x: place(tick), y: 28, "text-anchor": "middle" }, format(tick));
}

// Tables

function drawTable(figure, { headings, numeric, rows }) {
  const region = { class: "scroll", tabindex: 0, role: "region", "aria-label": figure.firstChild.textContent };
  const table = add(add(figure, "div", region), "table");
  const look = (n, cell = "") => (numeric[n] ? { class: cell.includes("★") ? "number best" : "number" } : {});
  const head = add(add(table, "thead"), "tr");
  headings.forEach((heading, n) => add(head, "th", { scope: "col", ...look(n) }, heading));
  const body = add(table, "tbody");
  for (const cells of rows) {
    const row = add(body, "tr", { class: { FAILED: "failed", caution: "caution" }[cells.at(-1)] ?? "" });
    cells.forEach((cell, n) => add(row, "td", look(n, cell), cell));
  }
}

// The picker. The address holds the choice, so that Back, reload and a shared link all keep it.

const DRAW = { lines: drawLines, heatMap: drawHeatMap, table: drawTable };
const [choice, search, internals] = ["choice", "search", "internals"].map(byId);
const links = [...document.querySelectorAll("[data-series]")];
const fullName = ({ name, country }) => (country ? `${name} (${country})` : name);
const words = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
let shown = 0;

function drawCharts(gallery, charts) {
  // The old height stays meanwhile, or the page would lose its place.
  gallery.style.minHeight = `${gallery.offsetHeight}px`;
  gallery.replaceChildren();
  for (const chart of charts) {
    const figure = add(gallery, "figure");
    add(add(figure, "h4", {}, `${chart.title} `), "small", {}, allSeries[shown].name);
    DRAW[chart.kind](figure, chart);
    if (chart.note) add(figure, "figcaption", {}, chart.note);
  }
  gallery.style.minHeight = "";
}

function drawInternals() {
  const folded = allSeries[shown].charts.filter((chart) => chart.folded);
  internals.hidden = !folded.length;
  drawCharts(internals.lastChild, internals.open ? folded : []);
}

// Lists the series in which each word of the search starts a word, and returns their numbers.
function listMatches() {
  const wanted = words(search.value);
  const matching = (series) => wanted.every((start) => words(fullName(series)).some((word) => word.startsWith(start)));
  const found = allSeries.flatMap((series, number) => (matching(series) ? [number] : []));
  byId("matches").textContent = wanted.length ? `${found.length} of ${allSeries.length} series match.` : "";
  choice.replaceChildren();
  for (const number of found.length ? found : [shown]) {
    add(choice, "option", { value: number }, fullName(allSeries[number]) + (allSeries[number].grave.length ? " ⚠" : ""));
  }
  return found;
}

function show(number) {
  const series = allSeries[(shown = number)];
  if (!listMatches().includes(number)) {
    search.value = "";
    listMatches();
  }
  choice.value = number;
  links.forEach((link, n) => (n === number ? link.setAttribute("aria-current", "true") : link.removeAttribute("aria-current")));
  byId("name").textContent = fullName(series);
  byId("sentence").textContent = series.sentence;
  for (const [kind, opening] of [["grave", "Do not rely on this series"], ["mild", "Take care"]]) {
    byId(kind).textContent = `${opening}: ${series[kind].join("; ")}.`;
    byId(kind).hidden = !series[kind].length;
  }
  drawCharts(byId("charts"), series.charts.filter((chart) => !chart.folded));
  drawInternals();
}

// Only a jump from the overview is a step for Back; browsing the list would flood the history.
function pick(number, jump = false) {
  show(number);
  const address = new URL(location.href);
  address.searchParams.set("series", allSeries[number].name);
  address.hash = "series";
  try {
    history[jump ? "pushState" : "replaceState"](null, "", address);
  } catch {} // a mail program's preview has no address to change
}

function step(by) {
  pick(Number(choice.options[(choice.selectedIndex + by + choice.length) % choice.length].value));
}

function showFromAddress() {
  const name = new URLSearchParams(location.search).get("series");
  show(Math.max(allSeries.findIndex((series) => series.name === name), 0));
}

if (allSeries.length) {
  links.forEach((link, number) => (link.onclick = (event) => {
    event.preventDefault();
    pick(number, true);
    byId("series").scrollIntoView();
    byId("name").focus({ preventScroll: true });
  }));
  choice.onchange = () => pick(Number(choice.value));
  search.oninput = () => {
    const found = listMatches();
    if (found.length) pick(found.includes(shown) ? shown : found[0]);
  };
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  internals.ontoggle = drawInternals;
  window.onpopstate = showFromAddress;
  let drawnWidth = byId("charts").clientWidth;
  window.onresize = () => {
    if (byId("charts").clientWidth !== drawnWidth) show(shown);
    drawnWidth = byId("charts").clientWidth;
  };
  showFromAddress();
}
