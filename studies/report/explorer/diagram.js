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
const CHOSEN = [{ name: "Chosen train", color: "#f0e442" }, { name: "The other train", color: "#a8e6cf" }];
const MOST_RUNS_WITH_NAMES = 1200;

/** The range of the diagram's y axis that shows all of a route. */
const wholeOf = (route) => [1.03, -0.03].map((share) => share * route.places.at(-1));

function drawDiagram(element, state) {
  const { view, route, span } = state;
  const [places, height] = [state.places ?? wholeOf(route), route.height];
  // Runs up to a screen's width away are drawn too, so that they are there while the reader pans.
  const shown = journeys.flat().filter((run) => route.ofRun[run] && isNear(view, run, span, span[1] - span[0]));
  const traces = new Traces();
  addIncidents(traces, state);
  for (const run of shown) addRun(traces, state, run);
  addMarks(traces, state);
  const names = route.list.map((station) => stations[station].name);
  const margin = marginsFor(names, 50);
  const pixels = {
    x: (element.clientWidth - margin.l - margin.r) / (span[1] - span[0]),
    y: (height - margin.t - margin.b) / (places[0] - places[1]),
  };
  element.style.height = `${height}px`;
  const unit = railway.inKilometres ? "km as the crow flies" : "min of running time";
  const title = { text: `${Math.round(route.length)} ${unit}${route.stretched ? ", with short sections stretched" : ""}` };
  const ticks = { tickvals: route.places, ticktext: names.map(label), tickfont: { size: 11 } };
  return traces.draw(element, {
    height,
    margin,
    xaxis: clockAxis(span, element.clientWidth - margin.l),
    yaxis: { ...ticks, range: places, zeroline: false, gridcolor: colours.faint, title },
    annotations: trainNames(state, shown.filter((run) => isNear(view, run, span, 0)), places, pixels),
    shapes: [timeLine(state.time)],
  });
}

function isNear(view, run, [start, end], margin) {
  const last = Math.max(railway.due[arrivalOf(run)], view.times[arrivalOf(run)] || 0);
  return last >= start - margin && Math.min(railway.due[2 * run], cameAt(view, run) || Infinity) <= end + margin;
}

/** A run with the stop before it. */
function pointsOf(view, run, [start, end]) {
  const times = [cameAt(view, run), view.times[2 * run], view.times[arrivalOf(run)]];
  const known = (_, at) => Number.isFinite(times[at]);
  return [times.filter(known), [start, start, end].filter(known)];
}

function addRun(traces, { view, route, chosen }, run) {
  const looks = looksOf(view, run);
  const planned = pointsOf(views.planned, run, route.ofRun[run]);
  const points = view.cancelled.has(run) ? planned : pointsOf(view, run, route.ofRun[run]);
  const { color, width, dash } = looks;
  const name = view === views.planned ? "Timetable" : looks.name;
  traces.add(name, { line: { color, width, dash }, legendrank: 20 - LOOKS.indexOf(looks) }, ...points, () => runInWords(view, run));
  const marked = CHOSEN[chosen.indexOf(runs.journey[run])];
  if (marked) traces.add(marked.name, { line: { color: marked.color, width: 9 }, legendrank: 2 }, ...points);
  if (!view.cancelled.has(run) && points[0].some((time, at) => time !== planned[0][at])) {
    traces.add("Planned", { line: { color: colours.grey, width: 1, dash: "3px,2px" }, legendrank: 3 }, ...planned);
  }
}

function addMarks(traces, { view, route }) {
  if (view !== (views.controlled ?? views.planned)) return;
  for (const { event, time, kind, text } of railway.marks) {
    const [looks, ends] = [MARKS[kind], route.ofRun[runOf(event)]];
    if (!looks || !ends) continue;
    const marker = { symbol: looks.symbol, size: 9, color: looks.color ?? "#fff", line: { color: colours.ink, width: 1.5 } };
    traces.add(looks.name, { mode: "markers", marker, legendrank: 30 }, [time], [ends[Number(isArrival(event))]], () => [text]);
  }
}

function addIncidents(traces, { view, route }) {
  if (view === views.planned) return;
  for (const { kind, text, start, end, ends, runs: held } of railway.incidents) {
    const words = () => [text, `${clock(start)} to ${clock(end)}`];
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
    const { name, color, shape } = INCIDENTS[kind] ?? { name: "Incident", color: colours.purple, shape: "/" };
    const fillpattern = { shape, fgcolor: color, bgcolor: "rgba(0,0,0,0)", size: 9, solidity: 0.12 };
    const looks = { fill: "toself", fillpattern, line: { color, width: 1 }, legendrank: 1 };
    traces.add(name, looks, [start, end, end, start, start], [near, near, far, far, near], words);
  }
}

function placeAt(times, places, time) {
  const next = times.findIndex((later) => later > time);
  if (next < 0) return places.at(-1);
  return places[next - 1] + ((places[next] - places[next - 1]) * (time - times[next - 1])) / (times[next] - times[next - 1]);
}

/** Once there is room, each train is named along one of its runs. The chosen trains pick first, then the latest. */
function trainNames({ view, route, span, chosen }, shown, places, pixels) {
  const isChosen = (run) => chosen.includes(runs.journey[run]);
  const best = new Map();
  for (const run of shown.length > MOST_RUNS_WITH_NAMES ? shown.filter(isChosen) : shown) {
    const [[start, end], left, arrived] = [route.ofRun[run], view.times[2 * run], view.times[arrivalOf(run)]];
    const [time, place, late] = [(left + arrived) / 2, (start + end) / 2, delayOf(view, arrivalOf(run))];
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
  const ranked = [...best.values()].sort((a, b) => isChosen(b.run) - isChosen(a.run) || b.late - a.late);
  return apart(ranked, 24).map(({ run, time, place, angle }) => ({
    text: isChosen(run) ? `<b>${label(trainOf(run))}</b>` : label(trainOf(run)),
    x: time,
    y: place,
    textangle: (angle * 180) / Math.PI,
    showarrow: false,
    font: { size: 10 },
    bgcolor: "rgba(255,255,255,0.8)",
    borderpad: 0,
  }));
}
