// Draws the picked series from the numbers that charts.py put in the page.
// Users' names reach the page only as text nodes.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
// Okabe and Ito's colours, and ink for what was observed or fitted.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222"];
// Evenly spaced colours of viridis, and of a blue-to-red scale.
const PALETTES = {
  rates: [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
  residuals: [[5, 48, 97], [107, 172, 209], [247, 247, 247], [229, 131, 104], [103, 0, 31]],
};
const SHADES = 254;
const BLANK = [200, 200, 200];
const MARGIN = { left: 58, right: 14, top: 10, bottom: 38 };

const allCharts = JSON.parse(document.getElementById("numbers").textContent);
const choice = document.getElementById("choice");
const gallery = document.getElementById("charts");
const links = [...document.querySelectorAll("[data-series]")];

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

function frame(figure, title, xLabel, xExtent, yExtent, yOptions) {
  const width = figure.clientWidth;
  const height = Math.round(Math.min(Math.max(0.58 * width, 240), 380));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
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
  const colour = COLOURS[mark.colour];
  const points = (run, values) => run.map((n) => `${x(mark.x[n])},${y(values[n])}`).join(" ");
  if (mark.lower) {
    for (const run of runs(mark.x.length, (n) => usable(mark.lower[n]) && usable(mark.upper[n]))) {
      const outline = `${points(run, mark.lower)} ${points([...run].reverse(), mark.upper)}`;
      const width = run.length === 1 ? 8 : 0;
      add(svg, "polygon", { points: outline, fill: colour, stroke: colour, "stroke-width": width, opacity: 0.2 });
    }
  }
  for (const run of runs(mark.x.length, (n) => usable(mark.y[n]))) {
    if (mark.kind === "line" && run.length > 1) {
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
    add(entry, "span", { class: "swatch", style: `background: ${COLOURS[colour]}` });
    entry.append(label + value);
  }
}

function drawLines(figure, chart) {
  const usable = (value) => value !== null && (!chart.log || value > 0);
  const values = chart.marks.flatMap((mark) => [mark.y, mark.lower ?? [], mark.upper ?? []].flat()).filter(usable);
  if (!values.length) return add(figure, "p", {}, "There are no values to draw.");
  const positions = chart.marks.flatMap((mark) => mark.x);
  const options = { log: chart.log, padding: 0.04 };
  const { svg, x, y, width, bottom } = frame(figure, chart.title, chart.x, extent(positions), extent(values), options);
  for (const mark of chart.marks) drawMark(svg, mark, x, y, usable);
  const pointer = add(svg, "line", { y1: MARGIN.top, y2: bottom, stroke: "none" });
  const legend = add(figure, "div", { class: "legend" });
  writeLegend(legend, chart, null);
  svg.onpointermove = svg.onpointerdown = (event) => {
    const box = svg.getBoundingClientRect();
    const wanted = x.invert(((event.clientX - box.left) * width) / box.width);
    const at = positions.reduce((best, own) => (Math.abs(own - wanted) < Math.abs(best - wanted) ? own : best));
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
  return palette[below].map((own, n) => own + (position - below) * (palette[below + 1][n] - own));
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
  const palette = PALETTES[chart.kind];
  const { svg, width, right, bottom } = frame(figure, chart.title, "Year", extent(chart.years), extent(chart.ages), { whole: true });
  const codes = Uint8Array.from(atob(chart.shades), (letter) => letter.charCodeAt(0));
  const across = { x: MARGIN.left, width: right - MARGIN.left };
  const cells = picture(palette, codes, chart.years.length - 1, chart.ages);
  add(svg, "image", { ...cells, ...across, y: MARGIN.top, height: bottom - MARGIN.top });
  add(svg, "text", { transform: `translate(16 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, "Age");

  const key = add(figure, "svg", { viewBox: `0 0 ${width} 32`, "aria-hidden": "true" });
  const everyShade = Array.from({ length: SHADES + 1 }, (_, code) => code);
  add(key, "image", { ...picture(palette, everyShade, SHADES + 1, [0, 1]), ...across, y: 4, height: 10 });
  const log = chart.kind === "rates";
  const limits = [chart.low, chart.high].map((limit) => (log ? 10 ** limit : limit));
  const place = scale(limits, [MARGIN.left, right], { log });
  for (const tick of place.ticks) add(key, "text", { x: place(tick), y: 28, "text-anchor": "middle" }, format(tick));
}

// Tables, and the picker

function drawTable(figure, { table: { headings, numeric, rows } }) {
  const table = add(add(figure, "div", { class: "scroll" }), "table");
  const look = (n) => (numeric[n] ? { class: "number" } : {});
  const head = add(table, "tr");
  headings.forEach((heading, n) => add(head, "th", look(n), heading));
  for (const cells of rows) {
    const row = add(table, "tr", cells.at(-1) === "FAILED" ? { class: "failed" } : {});
    cells.forEach((cell, n) => add(row, "td", look(n), cell));
  }
}

const DRAW = { lines: drawLines, rates: drawHeatMap, residuals: drawHeatMap, table: drawTable };

function show(number) {
  if (!allCharts.length) return;
  choice.selectedIndex = number = (number + allCharts.length) % allCharts.length;
  links.forEach((link, n) => (n === number ? link.setAttribute("aria-current", "true") : link.removeAttribute("aria-current")));
  const problems = document.getElementById("problems");
  const found = choice.selectedOptions[0].dataset.problems;
  problems.textContent = `Problems: ${found}.`;
  problems.hidden = !found;
  // The old height stays meanwhile, or the page would lose its place.
  gallery.style.minHeight = `${gallery.offsetHeight}px`;
  gallery.replaceChildren();
  for (const chart of allCharts[number]) {
    const figure = add(gallery, "figure");
    add(figure, "h3", {}, chart.title);
    DRAW[chart.kind](figure, chart);
    if (chart.note) add(figure, "figcaption", {}, chart.note);
  }
  gallery.style.minHeight = "";
}

links.forEach((link, number) => (link.onclick = () => show(number)));
choice.onchange = () => show(choice.selectedIndex);
document.getElementById("previous").onclick = () => show(choice.selectedIndex - 1);
document.getElementById("next").onclick = () => show(choice.selectedIndex + 1);
let drawnWidth = gallery.clientWidth;
window.onresize = () => {
  if (gallery.clientWidth !== drawnWidth) show(choice.selectedIndex);
  drawnWidth = gallery.clientWidth;
};
show(0);
