// What the reader has chosen, and the controls that change it. Each change draws the figures that it bears on.
"use strict";

const AROUND_AN_EVENT_S = 1200;

const state = {
  view: views.controlled ?? views.planned,
  route: routeThrough(railway.routes[0].stations),
  span: [...wholeSpan],
  places: null, // the part of the route that is zoomed in on
  area: null, // of the map, if the reader has zoomed the map itself
  chosen: [], // the journeys that are marked
  found: [], // by the last search, with the one that is shown first
  station: railway.routes[0].stations.reduce((a, b) => (interest(b) > interest(a) ? b : a)),
  time: busiestTime(),
};

const isZoomed = ({ span, places }) => Boolean(places) || span[0] > wholeSpan[0] || span[1] < wholeSpan[1];

function interest(station) {
  const turns = railway.marks.filter(({ event, kind }) => stationOf(event) === station && kind in MARKS).length;
  return (stations[station].platforms.length ? 1e9 : 0) + 1e4 * turns + stations[station].stops;
}

/** The middle of the first incident, or else the quarter of an hour with most delay, or with most trains. */
function busiestTime() {
  const incident = railway.incidents.find(({ start }) => start < wholeSpan[1]);
  if (incident) return Math.max(wholeSpan[0], (incident.start + Math.min(incident.end, wholeSpan[1])) / 2);
  const [view, weights] = [views.controlled ?? views.planned, new Map()];
  railway.due.forEach((due, event) => {
    const quarter = Math.floor(due / 900);
    weights.set(quarter, (weights.get(quarter) ?? 0) + 1 + (delayOf(view, event) || 0));
  });
  return Math.min(900 * [...weights].reduce((a, b) => (b[1] > a[1] ? b : a))[0] + 450, wholeSpan[1]);
}

function showDiagram() {
  const whole = state.span[0] <= wholeSpan[0] && state.span[1] >= wholeSpan[1];
  const [part, all] = [state.span, wholeSpan].map((span) => span.map((time) => clock(60 * Math.round(time / 60))).join(" to "));
  byId("span").textContent = whole
    ? `All of ${all}. Drag over a part to zoom in, and point at a train for its times.`
    : `${part}, out of ${all}.`;
  byId("whole").hidden = !isZoomed(state);
  return drawDiagram(byId("diagram"), state);
}

function showPlatforms() {
  byId("station").value = state.station;
  return drawPlatforms(byId("platforms"), byId("platform-note"), state);
}

function showMap() {
  Object.assign(byId("time"), { min: 30 * Math.ceil(state.span[0] / 30), max: state.span[1], value: state.time });
  byId("clock").textContent = clock(30 * Math.round(state.time / 30));
  return drawMap(byId("map"), byId("map-note"), state);
}

const showAll = () => Promise.all([showDiagram(), showPlatforms(), showMap()]);

function setRoute(list, via = "") {
  Object.assign(state, { route: routeThrough(list), places: null, area: null });
  byId("route").value = railway.routes.findIndex((route) => String(route.stations) === String(list));
  [byId("from").value, byId("via").value, byId("to").value] = [list[0], via, list.at(-1)];
}

/** Zoom to a span, moved to lie within the run. The map's time comes along if it is left outside. */
function setSpan([start, end]) {
  const length = within(end - start, [60, wholeSpan[1] - wholeSpan[0]]);
  const from = within(start, [wholeSpan[0], wholeSpan[1] - length]);
  Object.assign(state, { span: [from, from + length], area: null });
  if (state.time !== within(state.time, state.span)) state.time = 30 * Math.round((from + length / 2) / 30);
}

function setView(view) {
  state.view = view;
  for (const button of byId("views").elements) button.checked = views[button.value] === view;
}

function setTime(time) {
  state.time = time;
  for (const id of ["diagram", "platforms"]) Plotly.relayout(byId(id), { "shapes[0].x0": time, "shapes[0].x1": time });
  showMap();
}

function chooseEnds() {
  const stops = ["from", "via", "to"].map((id) => byId(id).value).filter(Boolean).map(Number);
  const parts = stops.slice(1).map((to, at) => wayBetween(stops[at], to));
  const list = parts.includes(null) ? [] : [stops[0], ...parts.flatMap((way) => way.slice(1))];
  if (list.length < 2) {
    byId("span").textContent = "Choose two different stations that are joined by track. The last route stays until then.";
    return;
  }
  setRoute(list, byId("via").value);
  showAll();
}

/** Zoom in on an event that a row of a table names, and mark its train and that of the other event. */
function showEvents(event, other = event) {
  setView(views.controlled ?? views.planned); // which is what the tables are about
  const list = stationsFor(event, other, state.route.list);
  setRoute(list, list === state.route.list ? byId("via").value : "");
  const due = railway.due[event];
  const time = Number.isNaN(state.view.times[event]) ? due : state.view.times[event];
  const chosen = [event, other].map((one) => runs.journey[runOf(one)]);
  Object.assign(state, { time, chosen, station: stationOf(event) });
  setSpan([Math.min(time - AROUND_AN_EVENT_S, due - 300), time + AROUND_AN_EVENT_S]);
  byId("train").value = "";
  tellFound([], "");
  showAll();
}

function tellFound(found, text) {
  state.found = found;
  byId("found").textContent = text;
  byId("next").hidden = found.length < 2;
}

function findTrain(text) {
  const found = text.trim() ? journeysNamed(text, state.view) : [];
  if (found.length) return showFound(found.map((one, at) => ({ ...one, number: at + 1 })));
  tellFound([], text.trim() && `No train or line in this report has “${text.trim()}” in its name.`);
  state.chosen = [];
  return showDiagram();
}

/** Show the first of these journeys on its own route. */
function showFound(found) {
  const [{ own, late, number }] = found;
  const [due, last] = [railway.due[2 * own[0]], arrivalOf(own.at(-1))];
  const facts = `${trainOf(own[0])}, due out of ${stations[runs.origin[own[0]]].name} at ${clock(due)}`;
  const which = found.length > 1 ? `${number} of ${found.length} found: ` : "";
  tellFound(found, `${which}${facts}${late ? `, is up to ${duration(late)} late` : ""}.`);
  state.chosen = [runs.journey[own[0]]];
  setRoute(stationsOfTrain(own[0]));
  if (!state.route.list.includes(state.station)) state.station = state.route.list[0];
  setSpan([due - 600, Math.max(railway.due[last], state.view.times[last] || 0) + 600]);
  return showAll();
}

const changes = (change, axis) => Object.keys(change).some((key) => key.startsWith(axis));

function followZoom(element, change) {
  if (!changes(change, "xaxis") && !changes(change, "yaxis") && !change.autosize) return;
  if (changes(change, "xaxis")) setSpan(change["xaxis.autorange"] ? wholeSpan : element.layout.xaxis.range);
  if (changes(change, "yaxis") && element === byId("diagram")) {
    const [[far, near], [whole, start]] = [element.layout.yaxis.range, wholeOf(state.route)];
    const isWhole = change["yaxis.autorange"] || far - near > 0.999 * (whole - start);
    Object.assign(state, { places: isWhole ? null : [far, near], area: null });
  }
  showAll();
}

function followMapZoom(change) {
  const { xaxis, yaxis } = byId("map").layout;
  if (change["xaxis.autorange"]) state.area = areaAround([...stations.keys()], byId("map"));
  else state.area = changes(change, "xaxis") || changes(change, "yaxis") ? [[...xaxis.range], [...yaxis.range]] : null;
  showMap();
}

/** A click anywhere in a row follows its link, unless the reader is selecting text. */
function followRow({ target }) {
  const link = target.closest("tr")?.querySelector("a[data-events]");
  if (link === target) showEvents(...link.dataset.events.split(" ").map(Number));
  else if (getSelection().isCollapsed) link?.click();
}

let playing = null;
function togglePlay() {
  const step = () => {
    const later = state.time + Math.max(10, (state.span[1] - state.span[0]) / 600);
    setTime(later > state.span[1] ? state.span[0] : later);
    playing = setTimeout(step, 100);
  };
  clearTimeout(playing);
  playing = playing ? null : setTimeout(step);
  byId("play").textContent = playing ? "Pause" : "Play";
}

function fillControls() {
  for (const [key, view] of Object.entries(views)) {
    const button = Object.assign(document.createElement("input"), { type: "radio", name: "view", value: key });
    byId("views").appendChild(document.createElement("label")).append(button, view.name);
  }
  byId("views").hidden = !views.controlled;
  const byName = stations.map((station, at) => [station.name, at]).sort((a, b) => a[0].localeCompare(b[0]));
  const choices = {
    route: [...railway.routes.map((route, at) => [route.name, at]), ["Another route", -1]],
    from: byName,
    via: [["", ""], ...byName],
    to: byName,
    station: byName,
    trains: railway.trains.map((name) => [name, name]),
  };
  for (const [id, options] of Object.entries(choices)) {
    for (const [text, value] of options) byId(id).append(new Option(text, value));
  }
  byId("route").lastChild.disabled = true;
  // After Back or Reload, a browser would put the old choices into the controls of a page that starts afresh.
  for (const control of document.querySelectorAll("#explorer :is(input, select)")) control.autocomplete = "off";
}

function listen() {
  const on = (id, type, act) => byId(id).addEventListener(type, ({ target }) => act(target.value, target));
  on("views", "change", (key) => {
    setView(views[key]);
    showAll();
  });
  on("route", "change", (at) => {
    setRoute(railway.routes[at].stations);
    showAll();
  });
  for (const id of ["from", "via", "to"]) on(id, "change", chooseEnds);
  on("train", "change", findTrain);
  byId("train").addEventListener("keydown", ({ key, target }) => key === "Enter" && findTrain(target.value));
  on("next", "click", () => showFound([...state.found.slice(1), state.found[0]]));
  on("whole", "click", () => {
    Object.assign(state, { span: [...wholeSpan], places: null, area: null });
    showAll();
  });
  on("station", "change", (at) => {
    state.station = Number(at);
    showPlatforms();
  });
  on("time", "input", (time) => setTime(Number(time)));
  on("play", "click", togglePlay);
  document.addEventListener("click", followRow);
  for (const element of [byId("diagram"), byId("platforms")]) {
    element.on("plotly_relayout", (change) => followZoom(element, change));
  }
  byId("map").on("plotly_relayout", followMapZoom);
  for (const id of ["diagram", "platforms", "map"]) showTips(byId(id));
}

fillControls();
setView(state.view);
setRoute(state.route.list);
showAll().then(listen);
