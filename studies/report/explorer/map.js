// The network, with the trains where they are at one moment.
"use strict";

const MAP_MARGIN = { l: 5, r: 5, t: 40, b: 5 };
const TRAIN_PX = 16;
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

/** The ranges of x and y that hold these stations with a border, at one scale. */
function areaAround(list, element) {
  const ranges = ["x", "y"].map((axis) => [Math.min, Math.max].map((end) => end(...list.map((at) => stations[at][axis]))));
  const pixels = [element.clientWidth - MAP_MARGIN.l - MAP_MARGIN.r, element.clientHeight - MAP_MARGIN.t - MAP_MARGIN.b];
  const perPixel = Math.max(...ranges.map(([low, high], at) => (high - low) / (pixels[at] - [130, 60][at]))) || 0.01;
  return ranges.map(([low, high], at) => [-1, 1].map((side) => (low + high + side * perPixel * pixels[at]) / 2));
}

/** The stations that the diagram is zoomed in on, with the next one on each side. */
function stationsInView({ route: { list, places }, places: range }) {
  const [far, near] = range ?? [Infinity, -Infinity];
  return list.filter((_, at) => !(places[at + 1] <= near) && !(places[at - 1] >= far));
}

/** How much of a run its train has behind it: 0 while it waits to leave, and NaN if it is not there at all. */
function progress(view, run, time) {
  const times = view.cancelled.has(run) ? railway.due : view.times;
  const [left, arrived] = [times[2 * run], times[arrivalOf(run)]];
  if (left <= time && time < arrived) return (time - left) / (arrived - left);
  const waitsFrom = Number.isNaN(cameAt(view, run)) ? railway.due[2 * run] : cameAt(view, run);
  return !view.cancelled.has(run) && waitsFrom <= time && time < left ? 0 : NaN;
}

function addTrack(traces, name, line, list, legendrank, words) {
  const looks = { line, legendrank, showlegend: Boolean(words) };
  traces.add(name, looks, ...["x", "y"].map((axis) => list.map((station) => stations[station][axis])), words);
}

function addTrains(traces, view, time) {
  const counts = { "under way": 0, late: 0, cancelled: 0 };
  for (const run of allRuns) {
    const done = progress(view, run, time);
    if (Number.isNaN(done)) continue;
    const [from, to, looks] = [stations[runs.origin[run]], stations[runs.destination[run]], looksOf(view, run)];
    const cancelled = view.cancelled.has(run);
    const marker = { symbol: cancelled ? "x" : "arrow", size: cancelled ? 8 : 13, color: looks.color, angle: [], line: { color: "#fff", width: 0.7 } };
    const point = ["x", "y"].map((axis) => [from[axis] + done * (to[axis] - from[axis])]);
    const name = view === views.planned ? "Timetable" : looks.name;
    const trace = traces.add(name, { mode: "markers", marker, legendrank: 20 - LOOKS.indexOf(looks) }, ...point, () => runInWords(view, run));
    trace.marker.angle.push(cancelled ? 0 : (Math.atan2(to.x - from.x, to.y - from.y) * 180) / Math.PI, 0);
    counts[cancelled ? "cancelled" : "under way"] += 1;
    counts.late += LOOKS.at(-2).fits(view, run);
  }
  return counts;
}

/** Each name goes where it covers no train and no other name, if there is such a place near its station. */
function addStationNames(traces, trains, route, [[left, right], [bottom, top]], width) {
  const scale = width / (right - left);
  const taken = trains.map(({ x: [x], y: [y] }) => ({ x: x * scale, y: y * scale, width: TRAIN_PX, height: TRAIN_PX }));
  // Those on the route pick first, and then the ends of lines and the busiest.
  const importance = (at) => 1e9 * route.list.includes(at) + (stations[at].stops + 1) * (neighbours[at].size === 2 ? 1 : 5);
  const frame = { x: (scale * (left + right)) / 2, y: (scale * (bottom + top)) / 2 };
  const looks = { mode: "text", text: [], textfont: { size: 10, color: "#555" }, showlegend: false, legendrank: 4 };
  for (const { name, x, y } of [...stations.keys()].sort((a, b) => importance(b) - importance(a)).map((at) => stations[at])) {
    const size = { width: 6 + 6 * name.length, height: 13 };
    const inside = { ...frame, width: width - 2 * size.width, height: scale * (top - bottom) - 2 * size.height };
    const box = [3, 9]
      .flatMap((gap) => SIDES.map(([across, up]) => ({
        ...size,
        x: x * scale + across * (gap + size.width / 2),
        y: y * scale + up * (gap + size.height / 2),
      })))
      .find((one) => overlap(one, inside) && !taken.some((other) => overlap(one, other)));
    if (!box) continue;
    taken.push(box);
    traces.add("Names", looks, [box.x / scale], [box.y / scale]).text.push(label(name), "");
  }
}

function drawMap(element, note, state) {
  const { view, route, time } = state;
  const area = state.area ?? areaAround(isZoomed(state) ? stationsInView(state) : [...stations.keys()], element);
  const traces = new Traces();
  const counts = addTrains(traces, view, time);
  addStationNames(traces, traces.pieces, route, area, element.clientWidth - MAP_MARGIN.l - MAP_MARGIN.r);
  addTrack(traces, "Route", { color: "#d4ebf8", width: 10 }, route.list, 0);
  for (const [one, other] of railway.sections) addTrack(traces, "Track", { color: "#b5b5b5", width: 1.3 }, [one, other], 1);
  for (const { text, start, end, ends } of view === views.planned ? [] : railway.incidents) {
    if (ends && start <= time && time < end) addTrack(traces, "Incident", { color: colours.ink, width: 6 }, ends, 2, () => [text]);
  }
  const marker = { size: 4, color: "#fff", line: { color: "#555", width: 1 } };
  for (const { x, y, name } of stations) {
    traces.add("Stations", { mode: "markers", marker, showlegend: false, legendrank: 3 }, [x], [y], () => [name]);
  }
  note.textContent = `${counts["under way"]} train${counts["under way"] === 1 ? "" : "s"} under way`
    + (counts.late ? `, ${counts.late} of them ${LOOKS.at(-2).name}. ` : ". ")
    + (counts.cancelled ? `Cancelled: ${counts.cancelled}. ` : "")
    + (railway.inKilometres ? "" : "The stations have no coordinates, so they are laid out by running time. ")
    + "The route of the diagram is shaded.";
  return traces.draw(element, {
    xaxis: { visible: false, range: area[0] },
    yaxis: { visible: false, range: area[1], scaleanchor: "x" },
    margin: MAP_MARGIN,
  });
}
