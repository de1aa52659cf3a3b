// The railway and its trains, as section.py writes them. Run r has the events 2r, its departure, and 2r + 1, its
// arrival. Times are seconds. A view is the timetable, the day without control, or the day under control.
"use strict";

const railway = JSON.parse(document.querySelector("#explorer > script").textContent);
const { runs, stations, views, colours } = railway;
const allRuns = runs.train.map((_, run) => run);
const NAME_PX = 13; // the height of a station's name

const byId = (id) => document.getElementById(id);
const within = (value, [low, high]) => Math.min(Math.max(value, low), high);
const runOf = (event) => event >> 1;
const isArrival = (event) => event % 2 === 1;
const arrivalOf = (run) => 2 * run + 1;

/** The runs of each journey, in their order. A journey is a train, or one repeat of it. */
const journeys = [];
for (const run of allRuns) (journeys[runs.journey[run]] ??= []).push(run);
for (const own of journeys) own.sort((a, b) => railway.due[2 * a] - railway.due[2 * b]);

for (const view of Object.values(views)) {
  // An event that did not happen has the time NaN, which fails every comparison.
  view.times = railway.due.map((due, event) => due + (view.delay ? view.delay[event] ?? NaN : 0));
  view.cancelled = new Set(view.cancelled);
  view.wrongWay = new Set(view.wrongWay);
  view.platforms ??= railway.platforms;
  view.tracks ??= railway.tracks;
  view.vehicleFrom ??= {};
}

const wholeSpan = [Infinity, -Infinity];
for (const time of Object.values(views).flatMap((view) => view.times).filter(Number.isFinite)) {
  wholeSpan[0] = Math.min(wholeSpan[0], 60 * Math.floor(time / 60));
  wholeSpan[1] = Math.max(wholeSpan[1], 60 * Math.ceil(time / 60));
}

const neighbours = stations.map(() => new Map());
for (const [one, other, seconds] of railway.sections) {
  const km = Math.hypot(stations[one].x - stations[other].x, stations[one].y - stations[other].y);
  const length = railway.inKilometres ? Math.max(km, 0.1) : Math.max(seconds / 60, 0.5);
  neighbours[one].set(other, length);
  neighbours[other].set(one, length);
}

const trainOf = (run) => railway.trains[runs.train[run]];
const stationOf = (event) => (isArrival(event) ? runs.destination : runs.origin)[runOf(event)];
const delayOf = (view, event) => view.times[event] - railway.due[event];
const onOtherTrack = (view, run) => (view.tracks[run] ?? "") !== (railway.tracks[run] ?? "");

/** When the vehicle of a run came to its origin, or NaN if it starts there. */
function cameAt(view, run) {
  const before = view.vehicleFrom[run] ?? runs.previous[run];
  return before < 0 ? NaN : view.times[arrivalOf(before)];
}

/** The stations on the shortest way between two, or null if there is none. */
function wayBetween(from, to) {
  const reached = new Map([[from, { length: 0, way: [from] }]]);
  const settled = new Set();
  while (settled.size < reached.size) {
    const open = [...reached].filter(([station]) => !settled.has(station));
    const [station, { length, way }] = open.reduce((a, b) => (b[1].length < a[1].length ? b : a));
    if (station === to) return way;
    settled.add(station);
    for (const [next, step] of neighbours[station]) {
      // The power favours short sections, so that the way lists the stations that some trains run past.
      const further = length + step ** 1.2;
      if (further < (reached.get(next)?.length ?? Infinity)) reached.set(next, { length: further, way: [...way, next] });
    }
  }
  return null;
}

/**
 * A list of stations, with how far along each lies, and the places of the two ends of a run on it.
 * A section that is too short for a station's name is stretched.
 */
function routeThrough(list) {
  const lengths = list.slice(1).map((station, at) => neighbours[list[at]].get(station));
  const total = (least) => lengths.reduce((sum, length) => sum + Math.max(length, least), 0);
  const height = Math.max(600, 140 + 20 * list.length);
  // Stretching makes the whole longer, and so each name's share of it. That settles, since all names have room.
  let least = 0;
  for (let round = 0; round < 30; round += 1) least = (NAME_PX * total(least)) / (0.94 * (height - 110));
  const places = [0];
  lengths.forEach((length, at) => places.push(places[at] + Math.max(length, least)));
  const between = (one, other) => {
    for (let at = list.indexOf(one); at >= 0; at = list.indexOf(one, at + 1)) {
      const next = [at + 1, at - 1].find((beside) => list[beside] === other);
      if (next !== undefined) return [places[at], places[next]];
    }
    return list.includes(one) && list.includes(other) ? [one, other].map((end) => places[list.indexOf(end)]) : null;
  };
  const ofRun = allRuns.map((run) => between(runs.origin[run], runs.destination[run]));
  return { list, places, between, ofRun, height, length: total(0), stretched: total(least) > total(0) };
}

/** Text that Plotly shows as typed, where it would read tags. */
function label(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Seconds from time 0 as 8:05, or as 8:05:30 if that is not a whole minute. Hours may pass 24. */
function clock(seconds) {
  const whole = Math.abs(Math.round(seconds));
  const [minute, second] = [Math.floor(whole / 60) % 60, whole % 60].map((part) => String(part).padStart(2, "0"));
  return `${seconds < 0 ? "-" : ""}${Math.floor(whole / 3600)}:${minute}${whole % 60 ? `:${second}` : ""}`;
}

function duration(seconds) {
  return seconds < 60 ? `${seconds} s` : `${Math.round(seconds / 6) / 10} min`;
}

function eventInWords(view, event) {
  const [time, due, platform] = [view.times[event], railway.due[event], view.platforms[event]];
  let words = `${isArrival(event) ? "Arrives at" : "Leaves"} ${stations[stationOf(event)].name}`;
  if (Number.isNaN(time)) return `${words}: due ${clock(due)}`;
  words += ` ${clock(time)}`;
  if (time !== due) words += `, ${duration(Math.abs(time - due))} ${time > due ? "late" : "early"}`;
  if (platform) words += `, platform ${platform}`;
  if (platform && platform !== railway.platforms[event]) words += ` (planned: ${railway.platforms[event] || "none"})`;
  return words;
}

/** The lines of a run's tip. */
function runInWords(view, run) {
  const line = railway.lines[runs.train[run]];
  const facts = [eventInWords(view, 2 * run), eventInWords(view, arrivalOf(run))];
  if (view.cancelled.has(run)) facts.unshift("Cancelled");
  else if (onOtherTrack(view, run)) facts.push(`Moved to track ${view.tracks[run] || "without a name"}`);
  else if (view.tracks[run]) facts.push(`Track ${view.tracks[run]}`);
  if (view.wrongWay.has(run)) facts.push("On the wrong side");
  if (run in view.vehicleFrom) facts.push(`With the vehicle of ${trainOf(view.vehicleFrom[run])}`);
  const cause = view.causes?.[arrivalOf(run)] ?? view.causes?.[2 * run];
  if (cause !== undefined) facts.push(...view.causeTexts[cause].split("\n"));
  const ofLine = line && line !== trainOf(run) ? ` (${line})` : "";
  return [trainOf(run) + ofLine, ...facts];
}

/** How runs and trains look. The first that fits a run counts. */
const LOOKS = [
  { name: "Cancelled", color: colours.ink, width: 2, dash: "dot", fits: (view, run) => view.cancelled.has(run) },
  { name: "Wrong side", color: colours.purple, width: 3.5, fits: (view, run) => view.wrongWay.has(run) },
  { name: "Other track", color: colours.green, width: 3, fits: onOtherTrack },
  {
    name: `${duration(railway.lateSeconds)} late or more`,
    color: colours.vermilion,
    width: 2,
    fits: (view, run) => [2 * run, arrivalOf(run)].some((event) => delayOf(view, event) >= railway.lateSeconds),
  },
  { name: "On time", color: colours.blue, width: 1, fits: () => true },
];
const looksOf = (view, run) => LOOKS.find((looks) => looks.fits(view, run));
