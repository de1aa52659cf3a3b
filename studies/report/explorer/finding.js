// Finding trains by name, and a route that shows an event.
"use strict";

/** A name without letter case, accents and spaces. */
const plain = (name) => name.normalize("NFKD").replace(/[\p{M}\s]/gu, "").toLowerCase();

/** The journeys of the trains with this name, or else of those whose name or line holds it. The latest comes first. */
function journeysNamed(text, view) {
  const wanted = plain(text);
  const trainsWhere = (fits) => new Set(railway.trains.flatMap((name, train) => (fits(name, train) ? [train] : [])));
  const trains = [
    trainsWhere((name) => plain(name) === wanted),
    trainsWhere((name, train) => plain(name).includes(wanted) || plain(railway.lines[train]).includes(wanted)),
  ].find((found) => found.size);
  return journeys
    .filter(([first]) => trains?.has(runs.train[first]))
    .map((own) => ({ own, late: Math.max(0, ...own.map((run) => delayOf(view, arrivalOf(run)) || 0)) }))
    .sort((a, b) => b.late - a.late || a.own[0] - b.own[0]);
}

/** The stations of the train that makes this run. */
function stationsOfTrain(run) {
  const own = journeys[runs.journey[run]];
  return [runs.origin[own[0]], ...own.map((other) => runs.destination[other])];
}

/** The stations of a run's train from `station` outwards, beginning with that run. None if the run is elsewhere. */
function branchFrom(station, run) {
  const [list, at] = [stationsOfTrain(run), journeys[runs.journey[run]].indexOf(run)];
  if (list[at] === station) return list.slice(at);
  return list[at + 1] === station ? list.slice(0, at + 2).reverse() : [];
}

/** Stations that show the runs of two events: the present ones, those of either train, or a branch of each. */
function stationsFor(event, other, present) {
  const [run, otherRun, station] = [runOf(event), runOf(other), stationOf(event)];
  const joined = [...branchFrom(station, otherRun).slice(1).reverse(), ...branchFrom(station, run)];
  const has = (list) => (one) => list.includes(runs.origin[one]) && list.includes(runs.destination[one]);
  const choices = [present, stationsOfTrain(run), stationsOfTrain(otherRun), joined];
  return choices.find((list) => [run, otherRun].every(has(list))) ?? stationsOfTrain(run);
}
