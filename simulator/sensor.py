"""What can be known of the traffic at one moment: the past, the time lost so far, and what has been announced."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.announcements import announce
from railmpc.models.railway.conflicts import waits_against_the_clock
from railmpc.models.railway.control import NOT_YET, Extras, Observation, Orders
from railmpc.models.railway.rules import PLATFORM, TRACK, Rule
from railmpc.simulator.occupation import NEVER
from railmpc.simulator.realisation import NO_RUN, Realisation
from railmpc.simulator.step import LateTrain
from railmpc.simulator.traffic import Traffic

# Fields of `Extras`: those that make a train stand, and those that keep it further behind another.
_STOPPING = [Extras._fields.index(kind) for kind in ("run", "dwell", "departure", "turn")]
_KEEPING_APART = [Extras._fields.index(kind) for kind in ("headway", "transfer")]


class Sensor:
    """Makes observations from slices of the traffic's arrays, so that their cost does not grow with the day."""

    def __init__(self, traffic: Traffic, horizon_s: int) -> None:
        self._traffic, self._day, self._horizon_s = traffic, traffic.day, horizon_s
        day = self._day
        self._reach_s, self._extras = _reach(day), np.array(day.extras)
        self._finished = 0  # every run before this one is over
        self._harmless_after = np.zeros(len(day.runs), np.int64)  # of a finished run and all before it
        self._needed, self._ties = _needed(day), _ties(day)
        self._any_kept_apart = self._extras[_KEEPING_APART].any()

    def horizon(self) -> int:
        """How many of the day's runs are due before the horizon ends."""
        stop = int(self._day.scheduled[0].searchsorted(self._traffic.now + self._horizon_s))
        while stop and self._needed[stop - 1] > stop:
            stop = int(self._needed[stop - 1])
        return stop

    def observe(self, orders: Orders) -> Observation:
        """The controller's view, with the orders in force."""
        return publish(self.measure(self.horizon(), orders), self._traffic)

    def measure(self, stop: int, orders: Orders) -> Observation:
        """What the trains have done and lost, for the runs that still matter among the day's first `stop`."""
        day, traffic, now = self._day, self._traffic, self._traffic.now
        view = slice(self._oldest(stop), stop)
        departure, arrival = traffic.departure[view].copy(), traffic.arrival[view].copy()
        extras = Extras(*self._lost(slice(None), view))
        standing_s = self._standing(view)
        leaves, arrives = np.zeros((2, len(departure)), np.int64)
        cancelled = frozenset((day.runs[view].start + (traffic.cancelled_at[view] != NOT_YET).nonzero()[0]).tolist())
        known = (departure, arrival, leaves, arrives, standing_s, extras)
        return Observation(day.network, now, day.runs, day.runs[view], *known, orders, cancelled)

    def delays(self, seen: Observation) -> tuple[Ints, Ints]:
        """The trains that will be late for their next event, whatever is ordered: their runs, and by how much."""
        day, table, first = self._day, self._day.network.runs, seen.runs.start - self._day.runs.start
        view = slice(first, first + len(seen.runs))
        previous = day.previous[view]
        previous = np.where(self._traffic.cancelled_at[previous] == NOT_YET, previous, NO_RUN)
        came = np.where(previous == NO_RUN, 0, self._traffic.arrival[previous])
        to_be_made = (seen.arrival == NOT_YET) & (self._traffic.cancelled_at[view] == NOT_YET)
        next_up = (to_be_made & (came != NOT_YET)).nonzero()[0]
        run, left = first + next_up, seen.departure[next_up]
        dwelt = np.where(previous[next_up] == NO_RUN, 0, came[next_up] + table.min_dwell_s[day.row[run]])
        leaves = np.maximum(np.maximum(dwelt, seen.earliest_departure[next_up]), seen.time)
        driven = left + table.min_run_s[day.row[run]] + seen.extras.run[next_up]
        arrives = np.maximum(np.maximum(driven, seen.earliest_arrival[next_up]), seen.time)
        delay = np.where(left == NOT_YET, leaves - day.scheduled[0][run], arrives - day.scheduled[1][run])
        return run[delay > 0], delay[delay > 0]

    def late_trains(self, seen: Observation) -> tuple[LateTrain, ...]:
        """The same in words, most delayed first."""
        table, now = self._day.network.runs, seen.time
        holds = (uses for incident, uses in self._day.incidents if incident.stops_under_way and incident.lasts_at(now))
        held = {run for uses in holds for run in self._day.runs_of(uses).tolist()}
        late = []
        for run, delay in np.transpose(self.delays(seen)).tolist():
            serial = self._day.runs[run]
            running = seen.departure[serial - seen.runs.start] != NOT_YET
            place = table.place_of(serial) if running else table.stations[table.origin[serial % len(table)]]
            standing = run in held or seen.standing_s[serial - seen.runs.start] > 0
            late.append(LateTrain(table.train_of(serial), place, delay, bool(standing)))
        return tuple(sorted(late, key=lambda train: -train.delay_s))

    def _lost(self, kinds: slice | list[int], view: slice) -> Ints:
        """The time lost so far, with a row for each of these fields of `Extras`."""
        since = self._traffic.now - self._traffic.struck[kinds, view]
        return np.minimum(np.maximum(since, 0), self._extras[kinds, view])

    def _standing(self, view: slice) -> Ints:
        """How long each train has been unable to move, on the line or at the platform, if it still is."""
        since = self._traffic.now - self._traffic.struck[_STOPPING, view]
        return (since * (since <= self._extras[_STOPPING, view])).max(axis=0, initial=0)

    def _oldest(self, stop: int) -> int:
        """The first run that is unfinished, or can still hold up another as far as is known."""
        self._note_finished(stop)
        unfinished = slice(self._finished, stop)
        matters_from = self._traffic.now - self._longer_spacing_s(unfinished)
        if self._day.network.rules.joints.after:
            matters_from = min(matters_from, self._entered_first(unfinished))
        return int(self._harmless_after[: self._finished].searchsorted(matters_from))

    def _note_finished(self, stop: int) -> None:
        """Move `_finished` on to the first run that is not over, and fill in `_harmless_after` up to there.

        That is a running maximum, so it is sorted, and the runs that no longer matter are always the first ones.
        """
        before = self._finished
        over = self._over(before, stop)
        self._finished += int(np.concatenate((over == NEVER, [True])).argmax())
        new = slice(before, self._finished)
        harmless = np.maximum.accumulate(over[: self._finished - before] + self._reach_s[new])
        self._harmless_after[new] = np.maximum(harmless, self._harmless_after[max(before - 1, 0)])

    def _longer_spacing_s(self, view: slice) -> int:
        """By how much at most disturbances and incidents keep one of these runs further behind a finished one."""
        day, traffic, longer_s = self._day, self._traffic, 0
        if self._any_kept_apart:
            longer_s = int((self._lost(_KEEPING_APART, view) * (traffic.arrival[view] == NOT_YET)).max(initial=0))
        for incident, uses in day.incidents:
            if incident.added_headway_s and incident.start_s <= traffic.now:
                runs = day.runs_of(uses)
                left = traffic.departure[runs[slice(*np.searchsorted(runs, (view.start, view.stop)))]]
                if traffic.now < incident.end_s or ((left >= incident.start_s) & (left < incident.end_s)).any():
                    longer_s += incident.added_headway_s
        return longer_s

    def _entered_first(self, view: slice) -> int:
        """When the first of the trains that have yet to leave a halt or junction set out for it, or NEVER.

        Those that have passed it since, on another track, decide which tracks it may still take (rule 5).
        """
        day, traffic, row = self._day, self._traffic, self._day.row[view]
        waits = (traffic.departure[view] == NOT_YET) & (traffic.cancelled_at[view] == NOT_YET)
        previous = day.previous[view][waits & day.network.rules.order_kept[row] & (day.network.runs.previous[row] != 0)]
        entered = np.where(previous == NO_RUN, 0, traffic.departure[previous])
        return int(entered.min(where=entered != NOT_YET, initial=NEVER))

    def _over(self, start: int, stop: int) -> Ints:
        """When each of these runs had arrived or been cancelled, with all that is tied to it; or NEVER."""
        traffic = self._traffic
        over = np.maximum(traffic.arrival[start:stop], traffic.cancelled_at[start:stop])
        over[over == NOT_YET] = NEVER
        if not self._day.network.rules.plain:
            turns = [
                (giver, 2 * taker) for taker, giver in traffic.occupation.vehicles.items() if start <= giver < stop
            ]
            ties = self._ties[:, slice(*np.searchsorted(self._ties[0], (start, stop)))]
            run, event = np.hstack((ties, np.array(turns, np.int64).reshape(-1, 2).T))
            time = np.maximum(traffic.times[event], traffic.cancelled_at[run_of(event)])
            np.maximum.at(over, run - start, np.where(time == NOT_YET, NEVER, time))
        return over


def publish(seen: Observation, traffic: Traffic) -> Observation:
    """A measurement as a controller gets it: with the options that have been taken, and the known incidents."""
    day = traffic.day
    if not day.network.rules.plain:
        seen = replace(seen, orders=_with_those_carried_out(seen, traffic))
    if day.incidents:
        seen = announce(seen, (incident for incident, _ in day.incidents))
    # The orders are checked against this very observation, so a controller must not be able to change it.
    for array in (*vars(seen).values(), *seen.extras, seen.orders.sequence):
        if isinstance(array, np.ndarray):
            array.setflags(write=False)
    return seen


def _with_those_carried_out(seen: Observation, traffic: Traffic) -> Orders:
    """The orders with the platforms, tracks and vehicles that the runs in view have already taken.

    New orders leave out the runs that can no longer hold anyone up. But such a run counts again if headways grow
    or a transfer takes longer, and it must not then seem to have kept its plan.
    """
    day, orders, first = traffic.day, seen.orders, traffic.day.runs.start
    moved = day.off_plan[traffic.occupation.taken[day.off_plan]]
    moved = moved[day.uses.last_run[moved] >= seen.runs.start]
    begun = traffic.times[day.uses.enter[moved] - 2 * first] != NOT_YET
    platforms, tracks = day.network.rules.route_orders(day.uses, moved[begun])
    vehicles = {
        first + taker: first + giver
        for taker, giver in traffic.occupation.vehicles.items()
        if first + giver >= seen.runs.start and traffic.departure[taker] != NOT_YET
    }
    return replace(
        orders,
        platforms={**platforms, **(orders.platforms or {})},
        tracks={**tracks, **(orders.tracks or {})},
        vehicles={**vehicles, **(orders.vehicles or {})},
    )


def _reach(day: Realisation) -> Ints:
    """How long after it is over a run can hold up another, if nothing is disturbed."""
    reach_s, (source, _, min_s, rule, _) = np.zeros(len(day.runs), np.int64), day.precedences
    for event in (day.uses.enter, day.uses.leave):
        np.maximum.at(reach_s, run_of(event) - day.runs.start, day.network.rules.widest_s[day.uses.resource])
    np.maximum.at(reach_s, run_of(source), min_s * (rule != Rule.RUN))
    return reach_s


def _ties(day: Realisation) -> Ints:
    """Runs, each with an event until which it stays in sight.

    It holds that one's platform or brings its vehicle, or the two are on one way through halts that was chosen whole.
    """
    rules, uses, (source, target, _, rule, _) = day.network.rules, day.uses, day.precedences
    brings = (rule == Rule.DWELL) | ((rule == Rule.TURN) & rules.can_cancel)
    stays = np.array((uses.enter, uses.leave))[:, rules.resources.kind[uses.resource] == PLATFORM] - 2 * day.runs.start
    chosen = uses.only((rules.resources.kind[uses.resource] == TRACK) & (uses.options > 1))
    last = dict(zip(chosen.choice.tolist(), chosen.enter.tolist(), strict=True))
    ways = np.array((chosen.enter, [last[choice] for choice in chosen.choice.tolist()]), np.int64) - 2 * day.runs.start
    ties = np.hstack((stays, ways, (source[brings], target[brings])))
    ties[0] = run_of(ties[0])
    return ties[:, np.argsort(ties[0], kind="stable")]


def _needed(day: Realisation) -> Ints:
    """For each run, how many must be observed if it is.

    A timetable with conflicts may have an event wait for one that is due later. The horizon never ends between the
    two: not for a connection, and with platforms not for anything, since `Events.exposed` relies on that.
    """
    needed, due, period = np.arange(1, len(day.runs) + 1), day.scheduled[0], day.network.period_s
    np.maximum.at(needed, run_of(day.precedences.target), run_of(day.precedences.source) + 1)
    if day.network.rules.has_platforms:
        needed = np.maximum(needed, np.searchsorted(due, due, side="right"))
        waiting, awaited = waits_against_the_clock(day.network.rules)
        if period:
            laps = np.arange(
                (due[0] - awaited.max(initial=0)) // period, (due[-1] - waiting.min(initial=0)) // period + 1
            )
            waiting, awaited = (np.add.outer(laps * period, times).ravel() for times in (waiting, awaited))
        first, last = (np.searchsorted(due, times, side="right") for times in (waiting, awaited))
        np.maximum.at(needed, np.maximum(first - 1, 0), last)
    return np.maximum.accumulate(needed)
