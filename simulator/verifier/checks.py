"""Checks a log against the rules, its incidents and its own cost, by logic that nothing else uses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

import xarray as xr

from railmpc.models.railway.description import Connection
from railmpc.simulator.log.files import incident_rows, network_of
from railmpc.simulator.verifier.journeys import Journey, Leg, Violation, Way, read_journeys, read_legs, short_of
from railmpc.simulator.verifier.options import OptionsTaken

MOST_VIOLATIONS = 1000


class _Spell(NamedTuple):
    """An incident, as the log has it."""

    kind: str
    text: str
    start: int
    end: int
    extra: int


def verify(log: xr.Dataset) -> list[Violation]:
    """What a log holds against the rules of the railway: nothing, or up to the first 1000 violations."""
    return list(islice(_Inspection(log).violations(), MOST_VIOLATIONS))


class _Inspection:
    def __init__(self, log: xr.Dataset) -> None:
        self.log, self.network = log, network_of(log)
        self.legs, self.misfits = read_legs(self.network), list[str]()
        self.journeys, self.cancelled = read_journeys(log, self.network, self.legs, self.misfits)
        self.connections = list(self._connections())
        self.options = OptionsTaken(self.network, self.legs, self.journeys, self.cancelled, self.connections)
        self.kinds = {row.station: row.kind for row in self.network.stations if row.kind != "station"}
        self.pairs = {(row.first_train, row.origin, row.call, row.second_train): row for row in self.network.headways}
        self.widest_pair_s: dict[frozenset[str], int] = defaultdict(int)
        for row in self.network.headways:
            ends, times = frozenset((row.origin, row.destination)), (row.departure_s, row.arrival_s, row.separation_s)
            self.widest_pair_s[ends] = max(self.widest_pair_s[ends], *(time or 0 for time in times))
        self.spells = self._spells()
        self.tracks: dict[tuple[str, str, str], list[Journey]] = defaultdict(list)
        for journey in sorted(self.journeys.values(), key=lambda journey: journey.departure):
            self.tracks[journey.way.rails].append(journey)

    def violations(self) -> Iterator[Violation]:
        yield from (Violation("window", misfit) for misfit in self.misfits)
        for journey in self.journeys.values():
            yield from self._own_times(journey)
            yield from self._incidents(journey)
        for journeys in self.tracks.values():
            yield from self._track(journeys)
        yield from chain(self._halts(), self._entered_stretches(), self._junctions(), self._holds())
        yield from chain(self.options.violations(), self._connections_and_cost())

    def _holds(self) -> Iterator[Violation]:
        """A train does not leave before the end of the last hold that it was given, unless that was lifted."""
        if "order_until" not in self.log:
            return
        by_serial, held = {journey.serial: journey for journey in self.journeys.values()}, {}
        columns = (self.log[f"order_{name}"].values.tolist() for name in ("kind", "first", "until"))
        for kind, serial, until in zip(*columns, strict=True):
            if kind in ("hold", "release") and serial in by_serial:
                held[by_serial[serial]] = until if kind == "hold" else -math.inf
        for journey, until in held.items():
            if journey.departure < until:
                yield Violation("hold", f"{journey} leaves {short_of(journey.departure, until)} before its hold ends")

    def _own_times(self, journey: Journey) -> Iterator[Violation]:
        """Rules 1 and 2."""
        leg, shift, extra = journey.leg, journey.shift, journey.extra
        allowed = leg.departure + shift + extra["departure"] + (0 if leg.before else extra["dwell"])
        if journey.departure < allowed:
            yield Violation("rule 1", f"{journey} leaves {short_of(journey.departure, allowed)} early")
        if journey.arrival < leg.arrival + shift and not self.network.early_arrival:
            yield Violation("rule 1", f"{journey} arrives {short_of(journey.arrival, leg.arrival + shift)} early")
        if journey.arrival < (driven := journey.departure + leg.min_run_s + extra["run"]):
            yield Violation(
                "rule 2", f"{journey} is {short_of(journey.arrival, driven)} under its minimum running time"
            )
        if not leg.before or (leg.before, shift) in self.cancelled:
            return
        if (earlier := self.journeys.get((leg.before, shift))) or extra["dwell"]:
            dwelt = (earlier.arrival if earlier else leg.before.arrival + shift) + leg.min_dwell_s + extra["dwell"]
            if journey.departure < dwelt:
                yield Violation(
                    "rule 2", f"{journey} leaves {short_of(journey.departure, dwelt)} before its minimum dwell ends"
                )

    def _incidents(self, journey: Journey) -> Iterator[Violation]:
        spells = self.spells.get(journey)
        if not spells:
            return
        for spell in spells:
            if spell.kind in ("hold", "closure") and spell.start <= journey.departure < spell.end:
                yield Violation("incident", f"{journey} leaves in spite of: {spell.text}")
        usual = journey.departure + journey.leg.min_run_s + journey.extra["run"]
        needed, standing_until = usual + self._added(journey, "speed_restriction"), 0
        for spell in spells:
            if spell.kind == "hold" and journey.departure < spell.start <= journey.arrival:
                stops = max(spell.start, standing_until)
                needed, standing_until = max(needed, stops) + max(0, spell.end - stops), max(spell.end, stops)
        if journey.arrival < needed > usual:
            causes = ", ".join(spell.text for spell in spells if spell.kind in ("hold", "speed_restriction"))
            yield Violation("incident", f"{journey} arrives {short_of(journey.arrival, needed)} too soon for: {causes}")

    def _track(self, journeys: list[Journey]) -> Iterator[Violation]:
        """Rules 3 and 4 for all pairs, passing over those that are too far apart to matter."""
        extras = [journey.extra["headway"] + self._added(journey, "longer_headways") for journey in journeys]
        way = journeys[0].way
        reach = max(way.headway_s, way.separation_s, self.widest_pair_s[frozenset(way.rails[:2])]) + max(extras)
        near: list[Journey] = []
        for second, extra in zip(journeys, extras, strict=True):
            if second.departure == math.inf:
                return
            near = [first for first in near if max(first.departure, first.arrival) + reach > second.departure]
            for first in near:
                for rule, what, time, least in self._spacings(first, second):
                    if time < least + extra:
                        broken = rule if time < least + second.extra["headway"] else "incident"
                        yield Violation(
                            broken, f"{second} is {short_of(time, least + extra)} short of its {what} {first}"
                        )
            near.append(second)

    def _spacings(self, first: Journey, second: Journey) -> Iterator[tuple[str, str, float, float]]:
        leg, way = first.leg, first.way
        own = self.pairs.get((leg.start.train, leg.start.station, leg.start_call, second.leg.start.train))
        if leg.start.station == second.leg.start.station:
            leaving, reaching = (own and own.departure_s) or way.headway_s, (own and own.arrival_s) or way.headway_s
            yield "rule 3", "headway at departure behind", second.departure, first.departure + leaving
            yield "rule 3", "headway at arrival behind", second.arrival, first.arrival + reaching
        else:
            apart = (own and own.separation_s) or way.separation_s
            where = "single track" if way.single else "one side of the track"
            yield "rule 4", f"separation on {where} after", second.departure, first.arrival + apart

    def _halts(self) -> Iterator[Violation]:
        """Rule 5: sorted by their order on one side of a halt or junction, trains are sorted on the other too."""
        passages = defaultdict(list)
        for (leg, shift), into in self.journeys.items():
            if leg.end.station in self.kinds and leg.after and (out := self.journeys.get((leg.after, shift))):
                one, other = sorted((into, out), key=lambda journey: journey.way.rails)
                passages[leg.end.station, one.way.rails, other.way.rails].append((one, other))
        for (station, track, other_track), trains in passages.items():
            trains.sort(key=lambda sides: (sides[0].departure, sides[1].departure))
            for (first, first_beyond), (second, second_beyond) in pairwise(trains):
                # Trains that turn back onto the same single track share it both ways, so one must be gone altogether.
                if first_beyond.departure > (second if track == other_track else second_beyond).departure:
                    yield Violation("rule 5", f"{first} and {second} change order at {self.kinds[station]} {station}")

    def _entered_stretches(self) -> Iterator[Violation]:
        """Rule 5 at the window's start: a stretch that a train entered earlier keeps the timetable's order."""
        for journeys in self.tracks.values() if self.kinds else ():
            for place, journey in enumerate(journeys):
                for passer in journeys[:place] if self._comes_from_before(journey) else ():
                    if passer.departure < math.inf and self._entered_first(journey, passer):
                        yield Violation("rule 5", f"{passer} goes before {journey}, on a stretch entered earlier")

    def _comes_from_before(self, journey: Journey) -> bool:
        """Whether the train has passed nothing but halts and junctions since a run before the window."""
        leg = journey.leg
        while leg.before and leg.start.station in self.kinds:
            leg = leg.before
        return bool(leg.departure + journey.shift < self.log.attrs["start_s"])

    def _entered_first(self, one: Journey, other: Journey) -> bool:
        """Whether the stretch of these two runs leads back to where `one`'s train went first, before the window."""
        same_way = one.leg.start.station == other.leg.start.station
        a, b = one.leg, other.leg
        while a.start.station in self.kinds:
            x, y = a.before, b.before if same_way else b.after
            if not (x and y) or (y, other.shift) in self.cancelled:
                break
            if self._way(x, one.shift).rails != self._way(y, other.shift).rails:
                break
            a, b = x, y
            due, other_due = (a.departure + one.shift, a.number), (b.departure + other.shift, b.number)
            if min(due, other_due)[0] < self.log.attrs["start_s"]:
                return due < other_due
        return False

    def _way(self, leg: Leg, shift: int) -> Way:
        """Runs outside the window keep their plan."""
        journey = self.journeys.get((leg, shift))
        return journey.way if journey else leg.way

    def _junctions(self) -> Iterator[Violation]:
        """Rule 6."""
        leaving = defaultdict(list)
        for journey in self.journeys.values():
            if self.kinds.get(journey.leg.start.station) == "junction":
                leaving[journey.leg.start.station].append(journey)
        for journeys in leaving.values():
            for first, second in pairwise(sorted(journeys, key=lambda journey: journey.departure)):
                if second.departure < (cleared := first.departure + self.network.clearing_s):
                    short = short_of(second.departure, cleared)
                    yield Violation(
                        "rule 6", f"{second} is {short} short of the junction's clearing time after {first}"
                    )

    def _connections_and_cost(self) -> Iterator[Violation]:
        """Rule 7, and the cost worked out afresh."""
        costs = [journey.choices.option_cost for journey in chain(self.journeys.values(), self.cancelled.values())]
        for row, feeder, onward in self.connections:
            if feeder.choices.cancelled or onward.choices.cancelled:
                continue
            if onward.departure < (ready := feeder.arrival + row.min_s + onward.extra[row.kind]):
                if row.kind == "transfer" and row.break_cost_s is not None:
                    costs.append(float(row.break_cost_s))
                else:
                    short = short_of(onward.departure, ready)
                    yield Violation("rule 7", f"{onward} leaves {short} too soon for its {row.kind} from {feeder}")
        stored = self.log["departure_delay"].values, self.log["arrival_delay"].values
        for (leg, shift), journey in self.journeys.items():
            delays = journey.departure - leg.departure - shift, journey.arrival - leg.arrival - shift
            weights = leg.start.weight * self.network.departure_weight, leg.end.weight
            for call, weight, delay, logged in zip((leg.start, leg.end), weights, delays, stored, strict=True):
                if delay < math.inf:
                    costs.append(weight * max(0, delay - self.network.grace_s))
                    if delay != logged[journey.cell]:
                        yield Violation("cost", f"{journey} is {delay:g} s late at {call.station}, not as the log says")
        if not math.isclose(cost := sum(costs), self.log.attrs["cost"], rel_tol=1e-9, abs_tol=1e-6):
            yield Violation("cost", f"the times cost {cost:.12g} s, but the log says {self.log.attrs['cost']:.12g} s")

    def _connections(self) -> Iterator[tuple[Connection, Journey, Journey]]:
        leaving = {(leg.start.train, leg.start.station, leg.start_call): leg for leg in self.legs}
        rows = defaultdict(list)
        for row in self.network.connections:
            rows[row.from_train, row.station, row.from_call].append(row)
        period, journeys = self.network.period_s, self.journeys | self.cancelled
        for (leg, shift), feeder in journeys.items():
            for row in rows.get((leg.end.train, leg.end.station, leg.end_call), ()):
                to = leaving[row.to_train, row.station, row.to_call]
                later = math.ceil((leg.arrival + row.min_s - to.departure) / period) * period if period else 0
                if onward := journeys.get((to, shift + later)):
                    yield row, feeder, onward

    def _spells(self) -> dict[Journey, list[_Spell]]:
        """The incidents on each run's train, or on the side of the track that it used, by their start."""
        found, by_train, by_ends = defaultdict(list), defaultdict(list), defaultdict(list)
        period = self.network.period_s
        for (leg, shift), journey in self.journeys.items() if self.log.sizes["incident"] else ():
            by_train[leg.start.train, (leg.sets_out + shift) // period if period else 0].append(journey)
            ends = leg.start.station, leg.end.station
            by_ends[ends[::-1] if journey.way.wrong else ends].append(journey)
        for row in sorted(incident_rows(self.log), key=lambda row: row["start"]):
            ends = row["origin"], row["destination"]
            on_track = by_ends[ends] + (by_ends[ends[::-1]] if row["both_ways"] else [])
            on_track = [journey for journey in on_track if row["all_tracks"] or journey.way.rails[2] == row["track"]]
            for journey in by_train[row["train"], row["cycle"]] if row["kind"] == "hold" else on_track:
                found[journey].append(_Spell(*(row[name] for name in _Spell._fields)))
        return found

    def _added(self, journey: Journey, kind: str) -> int:
        spells = self.spells.get(journey, ())
        return sum(
            spell.extra for spell in spells if spell.kind == kind and spell.start <= journey.departure < spell.end
        )
