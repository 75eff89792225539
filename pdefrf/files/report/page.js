// What every report has: its data, the choice of an output, the figures, and the downloads.
"use strict";

const BLUE = "#1f6fb4", RED = "#cc2b2b", GREY = "#8b939c";
const ARRAY_TYPES = {
  float64: Float64Array, float32: Float32Array, int32: Int32Array, uint8: Uint8Array,
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d"],
};
const AXIS = {
  gridcolor: "#e8ebee", zeroline: false, showline: true, linecolor: GREY, ticks: "outside",
  tickcolor: GREY, exponentformat: "power", automargin: true, nticks: 6, minorloglabels: "complete",
  title: { standoff: 8 },
};
const LAYOUT = {
  font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
  margin: { l: 60, r: 20, t: 28, b: 56 },
  hovermode: "closest",
  hoverlabel: { bgcolor: "white", bordercolor: GREY, font: { color: "#1d2733" }, align: "left" },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  template: { layout: { xaxis: AXIS, yaxis: AXIS } },
};

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** A typed array for each row of the last axis, in plain arrays for the others. */
function shaped(flat, [count, ...rest]) {
  if (!rest.length) return flat;
  const size = flat.length / count;
  return Array.from({ length: count }, (_, i) => shaped(flat.subarray(i * size, (i + 1) * size), rest));
}

/** The inverse of `_packed` in document.py. */
function unpacked({ content, arrays }) {
  const decoded = arrays.map((own) =>
    own.type ? shaped(new ARRAY_TYPES[own.type](bytesOf(own.bytes).buffer), own.shape) : own);
  const revived = (value) => {
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map(revived);
    if ("array" in value) return decoded[value.array];
    return Object.fromEntries(Object.entries(value).map(([key, own]) => [key, revived(own)]));
  };
  return revived(content);
}

const report = unpacked(JSON.parse(document.getElementById("data").textContent));

/** A new last child. Its text is never read as HTML. */
function add(parent, tag, text = "", properties = {}) {
  const child = Object.assign(document.createElement(tag), { textContent: text }, properties);
  return (typeof parent === "string" ? document.getElementById(parent) : parent).appendChild(child);
}

function addSelect(id, label, options) {
  const select = add(add("controls", "label", label), "select", "", { id });
  for (const [value, text] of options) add(select, "option", text, { value });
  return select;
}

function addSlider(id, label, count) {
  const parent = add("controls", "label", label);
  if (count < 2) parent.style.display = "none";
  const slider = add(parent, "input", "", { id, type: "range", min: 0, max: count - 1, value: 0 });
  return [slider, add(parent, "output")];
}

/** The element to draw in. Its `note` is a line below it. */
function addPlot(parent, id, title) {
  const figure = add(parent, "figure");
  add(figure, "figcaption", title);
  const plot = add(figure, "div", "", { id, className: "plot" });
  return Object.assign(plot, { note: add(figure, "p") });
}

/** The reader's zoom is kept for as long as `view` stays the same. */
function draw(plot, traces, layout, view) {
  const margin = layout.scene ? { l: 0, r: 0, t: 0, b: 0 } : LAYOUT.margin;
  const whole = structuredClone({ ...LAYOUT, margin, ...layout, uirevision: view });
  return Plotly.react(plot, traces, whole, CONFIG);
}

const axis = (text, options = {}) => ({ title: { text }, ...options });
const digits = (value, count = 6) => {
  if (Number.isNaN(value)) return "none";
  const rounded = Number(value.toPrecision(count)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
};

/** The ring on the chosen point. */
const ring = (x, y, options = {}) => ({
  x: [x], y: [y], mode: "markers", hoverinfo: "skip", showlegend: false, cliponaxis: false,
  marker: { symbol: "circle-open", size: 15, color: "black", line: { width: 2 } }, ...options,
});

/** An output against time, with the input on an axis of its own. */
function drawWaveform(plot, time, output, label, input, inputLabel) {
  const traces = [{ x: time, y: output, name: label, mode: "lines", line: { color: BLUE } }];
  const layout = { xaxis: axis("Time (s)"), yaxis: axis(label) };
  if (inputLabel) {
    const line = { color: GREY, width: 1, dash: "dot" };
    traces.push({ x: time, y: input, name: inputLabel, mode: "lines", line, yaxis: "y2" });
    const beside = { overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
    layout.yaxis2 = axis(inputLabel, beside);
  }
  draw(plot, traces, layout);
}

const choice = addSelect("choice", "Show", report.choices.entries());
if (report.choices.length < 2) choice.parentNode.style.display = "none";
const chosenIndex = () => Math.max(choice.selectedIndex, 0);

const plots = report.figures.map(([first], index) => {
  const plot = addPlot("figures", `figure-${index}`, first.title);
  plot.classList.toggle("scene", "scene" in first.layout);
  return plot;
});

/** `overlay` gives further traces, from a figure's own. */
function drawFigures(overlay = () => []) {
  report.figures.forEach((versions, index) => {
    const version = Math.min(chosenIndex(), versions.length - 1);
    const { data, layout } = versions[version];
    draw(plots[index], [...data, ...overlay(data)], layout, layout.scene ? "kept" : version + 1);
  });
}

if (!Object.keys(report.scripts).length) {
  choice.addEventListener("change", () => drawFigures());
  drawFigures();
}

for (const button of document.querySelectorAll("button[data-file]")) {
  button.addEventListener("click", async () => {
    const zipped = new Blob([bytesOf(report.files[button.dataset.file])]).stream();
    const file = await new Response(zipped.pipeThrough(new DecompressionStream("gzip"))).blob();
    const link = { href: URL.createObjectURL(file), download: button.dataset.file };
    Object.assign(document.createElement("a"), link).click();
  });
}
