// The time-distance diagram.
"use strict";

const MARKS = {
  break: { name: "Transfer given up", symbol: "x-thin" },
  change_platform: { name: "Other platform", symbol: "square" },
  vehicle: { name: "Short turn", symbol: "circle", color: colours.orange },
  hold: { name: "Held at the station", symbol: "triangle-up" },
  conflict: { name: "Conflict", symbol: "circle", color: colours.vermilion },
  reordering: { name: "Changed order", symbol: "diamond" },
};
const INCIDENTS = {
  closure: { name: "Closure", color: "#666666", shape: "x" },
  speed_restriction: { name: "Speed restriction", color: colours.orange, shape: "." },
  longer_headways: { name: "Longer headways", color: colours.green, shape: "|" },
};
const MOST_RUNS_WITH_NAMES = 1200;

function drawDiagram(element, state) {
  const { view, route, span } = state;
  const length = route.places.at(-1);
  const places = state.places ?? [length * 1.03, length * -0.03];
  const height = Math.min(Math.max(600, 120 + 18 * route.list.length), 780);
  // Runs up to a screen's width away are drawn too, so that they are there while the reader pans.
  const shown = allRuns.filter((run) => route.ofRun[run] && isNear(view, run, span, span[1] - span[0]));
  const traces = new Traces();
  addIncidents(traces, state);
  for (const run of shown) addRun(traces, state, run);
  addMarks(traces, state);
  const pixels = { x: (element.clientWidth - 170) / (span[1] - span[0]), y: (height - 100) / (places[0] - places[1]) };
  element.style.height = `${height}px`;
  const unit = railway.inKilometres ? "km as the crow flies" : "min of running time";
  return draw(element, traces.list, {
    height,
    xaxis: clockAxis(span, element.clientWidth),
    yaxis: { ...stationTicks(route, pixels), range: places, zeroline: false, title: { text: `${Math.round(length)} ${unit}` } },
    annotations: trainNames(state, shown.filter((run) => isNear(view, run, span, 0)), places, pixels),
    shapes: [timeLine(state.time)],
    showlegend: true,
    legend: LEGEND,
  }, ZOOM_FOLLOWED);
}

function isNear(view, run, [start, end], margin) {
  const last = Math.max(railway.due[2 * run + 1], view.times[2 * run + 1] || 0);
  return last >= start - margin && Math.min(railway.due[2 * run], cameAt(view, run) || Infinity) <= end + margin;
}

/** A run with the stop before it. It has a point in the middle, so that one can hover there too. */
function pointsOf(view, run, [start, end]) {
  const [left, arrived] = [view.times[2 * run], view.times[2 * run + 1]];
  const times = [cameAt(view, run), left, (left + arrived) / 2, arrived];
  const known = (_, at) => Number.isFinite(times[at]);
  return [times.filter(known), [start, start, (start + end) / 2, end].filter(known)];
}

function addRun(traces, { view, route, journey }, run) {
  const looks = looksOf(view, run);
  const planned = pointsOf(views.planned, run, route.ofRun[run]);
  const points = view.cancelled.has(run) ? planned : pointsOf(view, run, route.ofRun[run]);
  const { color, width, dash } = looks;
  const name = view === views.planned ? "Timetable" : looks.name;
  traces.add(name, { line: { color, width, dash }, legendrank: 20 - LOOKS.indexOf(looks) }, ...points, runInWords(view, run));
  if (runs.journey[run] === journey) {
    traces.add("Chosen train", { line: { color: "#f0e442", width: 9 }, hoverinfo: "skip", legendrank: 2 }, ...points);
  }
  if (!view.cancelled.has(run) && String(planned) !== String(points)) {
    const behind = { line: { color: colours.grey, width: 1, dash: "3px,2px" }, hoverinfo: "skip", legendrank: 3 };
    traces.add("Planned", behind, ...planned);
  }
}

function addMarks(traces, { view, route }) {
  if (view !== (views.controlled ?? views.planned)) return;
  for (const { event, time, kind, text } of railway.marks) {
    const [looks, ends] = [MARKS[kind], route.ofRun[event >> 1]];
    if (!looks || !ends) continue;
    const marker = { symbol: looks.symbol, size: 9, color: looks.color ?? "#fff", line: { color: colours.ink, width: 1.5 } };
    traces.add(looks.name, { mode: "markers", marker, legendrank: 30 }, [time], [ends[event & 1]], label(text));
  }
}

function addIncidents(traces, { view, route }) {
  if (view === views.planned) return;
  for (const { kind, text, start, end, ends, runs: held } of railway.incidents) {
    const words = `${label(text)}<br>${clock(start)} to ${clock(end)}`;
    for (const run of (held ?? []).filter((run) => route.ofRun[run])) {
      const [times, places] = pointsOf(view, run, route.ofRun[run]);
      // A train that is held before its first run stands there from the time that it is due.
      times.unshift(Math.min(times[0], railway.due[2 * run]));
      places.unshift(places[0]);
      const during = [Math.max(start, times[0]), ...times, Math.min(end, times.at(-1))]
        .filter((time) => time >= Math.max(start, times[0]) && time <= Math.min(end, times.at(-1)));
      const looks = { line: { color: colours.ink, width: 6 }, legendrank: 25 };
      if (during.length) traces.add("Train held", looks, during, during.map((time) => placeAt(times, places, time)), words);
    }
    const [near, far] = (ends && route.between(...ends)) ?? [];
    if (near === undefined) continue;
    const { name, color, shape } = INCIDENTS[kind];
    const fillpattern = { shape, fgcolor: color, bgcolor: "rgba(0,0,0,0)", size: 9, solidity: 0.12 };
    const looks = { fill: "toself", fillpattern, line: { color, width: 1 }, hoveron: "points", legendrank: 1 };
    const [middle, halfway] = [(start + end) / 2, (near + far) / 2];
    const corners = [[start, middle, end, end, end, middle, start, start, start], [near, near, near, halfway, far, far, far, halfway, near]];
    traces.add(name, looks, ...corners, words);
  }
}

function placeAt(times, places, time) {
  const next = times.findIndex((later) => later > time);
  if (next < 0) return places.at(-1);
  return places[next - 1] + ((places[next] - places[next - 1]) * (time - times[next - 1])) / (times[next] - times[next - 1]);
}

/** Where names crowd, the two ends win, and then the stations at which most trains stop. */
function stationTicks({ list, places }, pixels) {
  const importance = (at) => (at === 0 || at === list.length - 1 ? 1e9 : stations[list[at]].stops);
  const boxes = list.map((_, at) => ({ at, x: 0, y: places[at] * pixels.y, width: 1, height: 13 }));
  const named = new Set(apart(boxes.sort((a, b) => importance(b.at) - importance(a.at))).map((box) => box.at));
  const ticktext = list.map((station, at) => (named.has(at) ? label(stations[station].name) : ""));
  return { tickmode: "array", tickvals: places, ticktext, gridcolor: colours.faint, tickfont: { size: 11 } };
}

/** Once there is room, each train is named along one of its runs. The latest trains choose first. */
function trainNames({ view, route, span }, shown, places, pixels) {
  if (shown.length > MOST_RUNS_WITH_NAMES) return [];
  const best = new Map();
  for (const run of shown) {
    const [[start, end], left, arrived] = [route.ofRun[run], view.times[2 * run], view.times[2 * run + 1]];
    const [time, place, late] = [(left + arrived) / 2, (start + end) / 2, delayOf(view, 2 * run + 1)];
    const angle = Math.atan(((end - start) * pixels.y) / ((arrived - left) * pixels.x));
    const long = 6 * trainOf(run).length;
    const [width, height] = [Math.cos, Math.sin].map((part) => 12 + long * Math.abs(part(angle)));
    const box = { run, time, place, angle, late, x: time * pixels.x, y: place * pixels.y, width, height };
    const room = Math.min(
      Math.min(time - span[0], span[1] - time) * pixels.x - width / 2,
      Math.min(places[0] - place, place - places[1]) * pixels.y - height / 2,
    );
    box.score = Math.abs(end - start) * pixels.y + late / 10;
    if (room > 0 && box.score > (best.get(runs.journey[run])?.score ?? -Infinity)) best.set(runs.journey[run], box);
  }
  return apart([...best.values()].sort((a, b) => b.late - a.late), 24).map(({ run, time, place, angle }) => ({
    text: label(trainOf(run)),
    x: time,
    y: place,
    textangle: (angle * 180) / Math.PI,
    showarrow: false,
    font: { size: 10 },
    bgcolor: "rgba(255,255,255,0.8)",
    borderpad: 0,
  }));
}

/** Where the map is in time. */
function timeLine(time) {
  return { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { color: colours.sky, width: 1.5 } };
}
