// What the explorer's figures share: their traces, pointing at them, and room for their labels.
"use strict";

const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", uirevision: "kept" };
const REACH_PX = 10;
const POINT_PX = 5; // within this, a marker wins against the line that it lies on

/** Plotly traces by name, each made when its first points are added. */
class Traces {
  byName = new Map();
  pieces = [];

  /** Add a line or a point. `words` gives the lines of its tip, and is called only when the reader points at it. */
  add(name, looks, x, y, words) {
    if (!this.byName.has(name)) {
      const uid = `trace-${name.replace(/\W/g, "")}`;
      this.byName.set(name, { name, uid, x: [], y: [], hoverinfo: "skip", mode: "lines", ...looks });
    }
    const trace = this.byName.get(name);
    // Plotly makes an element of each stretch between two gaps, so a line that goes on from the last one is joined to it.
    const goesOn = x.length > 1 && trace.x.at(-2) === x[0] && trace.y.at(-2) === y[0];
    for (const [all, more] of [[trace.x, x], [trace.y, y]]) {
      if (goesOn) all.length -= 2;
      all.push(...more, null);
    }
    if (words) this.pieces.push({ trace, x, y, words });
    return trace;
  }

  /** Those with a higher `legendrank` are drawn later, and so on top. */
  draw(element, layout) {
    element.pieces = this.pieces;
    const traces = [...this.byName.values()].sort((a, b) => a.legendrank - b.legendrank);
    return draw(element, traces, { showlegend: true, legend: LEGEND, hovermode: false, ...layout }, {
      // The figures are drawn anew at each zoom, so Plotly's own reset would go back to the latest drawing only.
      doubleClick: "autosize",
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
    });
  }
}

/** How far the origin is from a line through these points. */
function distanceTo(x, y) {
  let least = Math.hypot(x[0], y[0]);
  for (let at = 1; at < x.length; at += 1) {
    const [across, down] = [x[at] - x[at - 1], y[at] - y[at - 1]];
    const along = within(-(x[at - 1] * across + y[at - 1] * down) / (across ** 2 + down ** 2) || 0, [0, 1]);
    least = Math.min(least, Math.hypot(x[at - 1] + along * across, y[at - 1] + along * down));
  }
  return least;
}

/** The tip for a place in the window: of the nearest piece, and the names of any that lie on top of each other there. */
function wordsAt(element, { clientX, clientY }) {
  const box = element.querySelector(".nsewdrag").getBoundingClientRect();
  if (clientX < box.left || clientX > box.right || clientY < box.top || clientY > box.bottom) return [];
  const [[left, right], [bottom, top]] = [element.layout.xaxis.range, element.layout.yaxis.range];
  const across = (x) => box.left + (box.width * (x - left)) / (right - left) - clientX;
  const down = (y) => box.top + (box.height * (y - top)) / (bottom - top) - clientY;
  const near = [];
  for (const { trace, x, y, words } of element.pieces) {
    if (trace.visible === "legendonly") continue;
    const pixels = distanceTo(x.map(across), y.map(down));
    if (pixels <= REACH_PX) near.push({ words, pixels: x.length === 1 && pixels < POINT_PX ? pixels - 2 * POINT_PX : pixels });
  }
  near.sort((a, b) => a.pixels - b.pixels);
  const [first = [], ...others] = near.filter(({ pixels }) => pixels < near[0].pixels + 0.5).map(({ words }) => words());
  const names = [...new Set(others.map(([name]) => name))].filter((name) => name !== first[0]);
  return names.length ? [...first, `Also here: ${names.join("; ")}`] : first;
}

/** Plotly's own tips know only the corners of a line. These follow all of it. */
function showTips(element) {
  const tip = byId("tip");
  element.addEventListener("mousemove", (pointer) => {
    const lines = pointer.buttons ? [] : wordsAt(element, pointer);
    tip.replaceChildren(...lines.map((textContent) => Object.assign(document.createElement("div"), { textContent })));
    const beside = (at, size, room) => `${Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size)}px`;
    tip.style.left = beside(pointer.clientX, tip.offsetWidth, document.documentElement.clientWidth);
    tip.style.top = beside(pointer.clientY, tip.offsetHeight, innerHeight);
  });
  for (const type of ["mouseleave", "mousedown", "wheel"]) {
    element.addEventListener(type, () => tip.replaceChildren(), { capture: true, passive: true });
  }
}

/** Whether two boxes, each given by its middle and its size, cover each other. */
const overlap = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;

/** Of some boxes in pixels, the most important first, those that cover no earlier one. */
function apart(boxes, most = Infinity) {
  const kept = [];
  for (const box of boxes) {
    if (kept.length < most && !kept.some((other) => overlap(box, other))) kept.push(box);
  }
  return kept;
}

/** An axis in seconds that reads as a clock, for a figure that is so many pixels wide. */
function clockAxis([start, end], width) {
  const least = ((end - start) * 75) / Math.max(width, 300);
  const steps = [10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
  const step = steps.find((one) => one >= least) ?? 86400 * Math.ceil(least / 86400);
  const tickvals = [];
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) tickvals.push(time);
  return { range: [start, end], tickvals, ticktext: tickvals.map(clock), zeroline: false, title: { text: "Time (h:mm)" } };
}

/** Margins with room for these names on the y axis. Plotly would find that too, but by drawing everything twice. */
function marginsFor(names, more) {
  const pen = Object.assign(document.createElement("canvas").getContext("2d"), { font: "11px system-ui, sans-serif" });
  return { l: more + Math.max(0, ...names.map((name) => pen.measureText(name).width)), r: 25, t: 55, b: 55 };
}

/** Where the map is in time. */
function timeLine(time) {
  return { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { color: colours.sky, width: 1.5 } };
}
