// Which train stands at which platform of one station.
"use strict";

const ROW_PX = 36;

/** The stays at a station that have begun, in order of time, each in a lane: its platform, or the first free one. */
function staysAt(view, station) {
  const [enters, leaves] = view.stays;
  const stays = enters
    .map((enter, at) => ({ enter, leave: leaves[at], from: view.times[enter], until: view.times[leaves[at]] }))
    .filter(({ enter, from }) => stationOf(enter) === station && Number.isFinite(from))
    .sort((a, b) => a.from - b.from);
  const freeFrom = [];
  for (const stay of stays) {
    if (Number.isNaN(stay.until)) stay.until = stay.from;
    stay.platform = view.platforms[stay.enter];
    if (stay.platform) continue;
    const free = freeFrom.findIndex((time) => time < stay.from);
    stay.lane = free < 0 ? freeFrom.length : free;
    freeFrom[stay.lane] = stay.until;
  }
  return { stays, lanes: freeFrom.length };
}

function stayLooks(view, { enter, leave, platform }) {
  if (view.vehicleFrom[runOf(leave)] === runOf(enter)) return { name: "Short turn", color: colours.orange };
  if (platform && platform !== railway.platforms[enter]) return { name: "Other platform", color: colours.green };
  const late = [enter, leave].some((event) => delayOf(view, event) >= railway.lateSeconds);
  return view === views.planned ? { name: "Timetable", color: colours.blue } : LOOKS.at(late ? -2 : -1);
}

/** The names that fit, each just above its bar. The chosen trains pick first, then the longest stays. */
function addStayNames(traces, bars, { span, chosen }, secondsPerPixel) {
  const isChosen = ({ stay }) => [stay.enter, stay.leave].some((event) => chosen.includes(runs.journey[runOf(event)]));
  const boxes = bars.map(({ stay, row, trains }) => {
    const [from, until] = [stay.from, stay.until].map((time) => within(time, span));
    const [text, time] = [trains.join(" → "), (from + until) / 2];
    const width = 8 + 6 * text.length;
    const middle = within(time, [span[0] + (secondsPerPixel * width) / 2, span[1] - (secondsPerPixel * width) / 2]);
    return { stay, text, middle, x: middle / secondsPerPixel, y: row, width, height: 0.5, seconds: until - from };
  });
  // Where most names have no room, a reader could not tell which bar the others belong to.
  const fitting = apart(boxes.sort((a, b) => isChosen(b) - isChosen(a) || b.seconds - a.seconds));
  for (const { text, middle, y } of 2 * fitting.length < boxes.length ? fitting.filter(isChosen) : fitting) {
    const looks = { mode: "text", text: [], textfont: { size: 10 }, showlegend: false, legendrank: 99 };
    traces.add("Names", looks, [middle], [y - 0.4]).text.push(label(text), "");
  }
}

function drawPlatforms(element, note, state) {
  const { view, span, station } = state;
  const { stays, lanes } = staysAt(view, station);
  const platforms = [...stations[station].platforms].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const rows = [...platforms.map((name) => `Platform ${name}`), ...Array.from({ length: lanes }, (_, at) => `Slot ${at + 1}`)];
  const margin = marginsFor(rows, 20);
  const secondsPerPixel = (span[1] - span[0]) / (element.clientWidth - margin.l - margin.r);
  const height = margin.t + margin.b + ROW_PX * Math.max(rows.length, 3);
  const bars = stays.map((stay) => ({
    stay,
    row: stay.platform ? platforms.indexOf(stay.platform) : platforms.length + stay.lane,
    trains: [...new Set([stay.enter, stay.leave].map((event) => trainOf(runOf(event))))],
  }));
  const traces = new Traces();
  for (const { stay, row, trains } of bars) {
    const { name, color } = stayLooks(view, stay);
    const words = () => [trains.join(", then "), ...[...new Set([stay.enter, stay.leave])].map((event) => eventInWords(view, event))];
    const until = Math.max(stay.until, stay.from + 3 * secondsPerPixel); // so that a train that runs through shows
    traces.add(name, { line: { color, width: 12, simplify: false }, legendrank: name.length }, [stay.from, until], [row, row], words);
  }
  addStayNames(traces, bars.filter(({ stay }) => stay.from <= span[1] && stay.until >= span[0]), state, secondsPerPixel);
  note.textContent = "The chart follows the diagram's zoom, and names the trains once there is room. " + (lanes
    ? "Trains with no platform here take no room, and each is drawn in the first free slot."
    : "A bar lasts from a train's arrival to its departure, or to that of the train that it turns into.");
  element.style.height = `${height}px`;
  const range = [Math.max(rows.length, 3) - 0.5, -0.8];
  return traces.draw(element, {
    height,
    margin,
    xaxis: clockAxis(span, element.clientWidth),
    yaxis: { tickvals: rows.map((_, at) => at), ticktext: rows.map(label), range, fixedrange: true, zeroline: false },
    shapes: [timeLine(state.time)],
  });
}
