"""Checks the platforms, tracks, cancellations and vehicles of a log (rules 8 to 10), and what they cost."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from railmpc.models.railway.description import Call, Connection, Platform
from railmpc.models.railway.network import Network
from railmpc.simulator.verifier.journeys import Journey, Journeys, Leg, Violation, short_of


class _Event(NamedTuple):
    """The arrival or the departure of a run that was made."""

    journey: Journey
    arrives: bool

    @property
    def call(self) -> Call:
        return self.journey.leg.end if self.arrives else self.journey.leg.start

    @property
    def time(self) -> float:
        return self.journey.arrival if self.arrives else self.journey.departure

    @property
    def due(self) -> tuple[int, bool, int]:
        leg = self.journey.leg
        return (
            (leg.arrival if self.arrives else leg.departure) + self.journey.shift,
            not self.arrives,
            self.journey.serial,
        )

    @property
    def platform(self) -> str:
        return self.journey.choices.arrival_platform if self.arrives else self.journey.choices.departure_platform

    def __str__(self) -> str:
        return f"{self.journey} {'arrives at' if self.arrives else 'leaves from'} {_named(self.platform)}"


class OptionsTaken:
    """The options that the runs of a log took."""

    def __init__(
        self,
        network: Network,
        legs: list[Leg],
        made: Journeys,
        cancelled: Journeys,
        links: list[tuple[Connection, Journey, Journey]],
    ) -> None:
        self.network, self.legs, self.made, self.cancelled = network, legs, made, cancelled
        self.turns = [(feeder, onward) for row, feeder, onward in links if row.kind == "turn"]
        self.turn_s = {row.station: row.turn_s for row in network.stations if row.turn_s is not None}
        self.givers: dict[Journey, Journey] = {}  # by the run that took the vehicle
        self.prices: dict[Journey, int] = defaultdict(int)

    def violations(self) -> Iterator[Violation]:
        """Each check leaves what the later ones need: who took which vehicle, and the prices."""
        return chain(self._cancellations(), self._vehicles(), self._ways(), self._platforms(), self._prices())

    def _cancellations(self) -> Iterator[Violation]:
        """Rule 10: a train is cancelled from its start or a station with `turn_s`, to its end or another."""
        for (leg, shift), journey in self.cancelled.items():
            price = self.network.cancel_cost_s if leg.start.cancel_cost_s is None else leg.start.cancel_cost_s
            self.prices[journey] += price or 0
            if price is None:
                yield Violation("rule 10", f"{journey} is cancelled, but has no price for that")
            if min(journey.departure, journey.arrival) < math.inf or any(journey.choices[:4]):
                yield Violation("rule 10", f"{journey} is cancelled, but has a time, a platform or a track")
            if leg.before and (leg.before, shift) not in self.cancelled and leg.start.station not in self.turn_s:
                yield Violation("rule 10", f"{journey} is cancelled, but no train can end early at {leg.start.station}")

    def _vehicles(self) -> Iterator[Violation]:
        """Rule 10: a run has its own vehicle or another train's, and none is taken twice."""
        stranded = {onward for feeder, onward in self.turns if feeder.choices.cancelled}
        by_serial: dict[float, Journey] = {journey.serial: journey for journey in self.made.values()}
        for (leg, shift), journey in self.made.items():
            needs_one = journey in stranded or (leg.before, shift) in self.cancelled
            giver = by_serial.get(journey.choices.vehicle_from)
            if math.isnan(journey.choices.vehicle_from):
                if needs_one and journey.departure < math.inf:
                    yield Violation("rule 10", f"{journey} leaves without a vehicle")
            elif not needs_one:
                yield Violation("rule 10", f"{journey} takes another train's vehicle, but has its own")
            elif giver is None:
                yield Violation("rule 10", f"{journey} takes the vehicle of a run that was not made")
            elif cause := self._against_turn(giver, journey):
                yield Violation("rule 10", f"{journey} takes the vehicle of {giver}, but {cause}")
            else:
                self.givers[journey] = giver
                if journey.departure < (turned := giver.arrival + self.turn_s[leg.start.station]):
                    short = short_of(journey.departure, turned)
                    yield Violation("rule 10", f"{journey} leaves {short} too soon for its turn from {giver}")
        for giver, takers in Counter(self.givers.values()).items():
            if takers > 1:
                yield Violation("rule 10", f"the vehicle of {giver} is taken by {takers} trains")

    def _against_turn(self, giver: Journey, taker: Journey) -> str:
        """Why these two runs cannot make an unplanned turn, if they cannot."""
        station = taker.leg.start.station
        if station not in self.turn_s:
            return f"no train can turn at {station}"
        turn_is_off = any(feeder is giver and onward.choices.cancelled for feeder, onward in self.turns)
        if giver.leg.end.station != station or not ((giver.leg.after, giver.shift) in self.cancelled or turn_is_off):
            return f"that train did not end early at {station}"
        if (giver.leg.start.train, giver.shift) == (taker.leg.start.train, taker.shift):
            return "that is the same train"
        return "" if giver.leg.line == taker.leg.line != "" else "they are not of one line"

    def _ways(self) -> Iterator[Violation]:
        """Rule 9."""
        halts = {row.station for row in self.network.stations if row.kind == "halt"}
        for (leg, shift), journey in self.made.items():
            if journey.departure == math.inf:
                continue  # the log ends before it has taken a track
            way = journey.way
            self.prices[journey] += way.price or 0
            if way.price is None:
                side = "the other direction's side of " * way.wrong
                track = f"track {way.rails[2]}" if way.rails[2] else "the track without a name"
                yield Violation("rule 9", f"{journey} takes {side}{track}, which has no price for that")
            onward = self.made.get((leg.after, shift)) if leg.after and leg.end.station in halts else None
            if onward and onward.departure < math.inf and (way, onward.way) != (leg.way, onward.leg.way):
                same_side = way.single or onward.way.single or way.wrong == onward.way.wrong
                if way.rails[2] != onward.way.rails[2] or not same_side:
                    yield Violation("rule 9", f"{journey} changes track or side at halt {leg.end.station}")

    def _platforms(self) -> Iterator[Violation]:
        """Rule 8."""
        rows = {(row.station, row.platform): row for row in self.network.platforms}
        users = defaultdict(list)
        for stay in self._stays():
            first = stay[0]
            station, planned = first.call.station, first.call.platform
            for event in stay:
                if event.platform != first.platform and event.time < math.inf:
                    yield Violation("rule 8", f"{event}, but {first} in the same stay")
            if first.platform != planned:
                own, used = (rows.get((station, name)) or Platform(station, name) for name in (planned, first.platform))
                self.prices[first.journey] += used.change_cost_s or 0
                if not planned or used.change_cost_s is None or used.group != own.group:
                    yield Violation("rule 8", f"{first}, to which it may not move from {_named(planned)}")
            if first.platform:
                users[station, first.platform].append(sorted(stay, key=lambda event: event.time))
        for stays in users.values():
            stays.sort(key=lambda stay: stay[0].time)
            last = stays[0][-1]  # of all the stays so far
            for stay in stays[1:]:
                if stay[0].time < (cleared := last.time + self.network.platform_clearing_s):
                    short = short_of(stay[0].time, cleared)
                    yield Violation("rule 8", f"{stay[0]} {short} before it is clear of {last.journey}")
                last = max(last, stay[-1], key=lambda event: event.time)

    def _stays(self) -> list[list[_Event]]:
        """The events of each stay, as scheduled. A taken vehicle's stay begins with its arrival all the same."""
        # Planned stays hang together also through runs that are cancelled or not played, which are left out.
        journeys, joins = self.made | self.cancelled, self._joins()
        stay_of: dict[_Event, list[_Event]] = {}
        for event in (_Event(journey, arrives) for journey in journeys.values() for arrives in (False, True)):
            if event in stay_of or not (event.call.platform or event.platform):
                continue
            ends = [(event.journey.leg, event.arrives, event.journey.shift)]
            for leg, arrives, shift in ends:
                for other, later in joins.get((leg, arrives), ()):
                    if not any(end[:2] == (other, not arrives) for end in ends):
                        ends.append((other, not arrives, shift + later))
            stay = [_Event(journeys[leg, shift], arrives) for leg, arrives, shift in ends if (leg, shift) in journeys]
            stay_of.update(dict.fromkeys(stay, stay))

        moved = {
            _Event(taker, False): _Event(giver, True) for taker, giver in self.givers.items() if giver.leg.end.platform
        }
        stays = {
            id(stay): sorted(
                (e for e in stay if not e.journey.choices.cancelled and e not in moved), key=lambda e: e.due
            )
            for stay in stay_of.values()
        }
        for departure, arrival in moved.items():
            stays[id(stay_of[arrival])].append(departure)
        # A log that was cut short names no platforms for the runs that had yet to leave.
        set_out = ([event for event in stay if event.journey.departure < math.inf] for stay in stays.values())
        return [stay for stay in set_out if stay]

    def _joins(self) -> dict[tuple[Leg, bool], list[tuple[Leg, int]]]:
        """For a leg's arrival or departure: the legs that share its stay by a stop or a turn, and their shift."""
        arriving = {(leg.end.train, leg.end.station, leg.end_call): leg for leg in self.legs}
        leaving = {(leg.start.train, leg.start.station, leg.start_call): leg for leg in self.legs}
        links, period = [(leg, leg.after, 0) for leg in self.legs if leg.after], self.network.period_s
        for row in self.network.connections:
            if row.kind == "turn":
                came = arriving[row.from_train, row.station, row.from_call]
                goes = leaving[row.to_train, row.station, row.to_call]
                later = math.ceil((came.arrival + row.min_s - goes.departure) / period) * period if period else 0
                links.append((came, goes, later))
        joins = defaultdict(list)
        for came, goes, later in links:
            if came.end.platform == goes.start.platform != "":
                joins[came, True].append((goes, later))
                joins[goes, False].append((came, -later))
        return joins

    def _prices(self) -> Iterator[Violation]:
        """An interrupted day need not have paid yet for a run that has not arrived."""
        for journey in chain(self.made.values(), self.cancelled.values()):
            booked, price = journey.choices.option_cost, self.prices.get(journey, 0)
            under_way = journey.arrival == math.inf and not journey.choices.cancelled
            if booked != price and not (under_way and 0 <= booked < price):
                yield Violation("cost", f"the options of {journey} cost {price} s, but the log says {booked:g} s")


def _named(platform: str) -> str:
    return f"platform {platform}" if platform else "no platform"
