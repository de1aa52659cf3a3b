"""The trains: a SimPy process each, which goes as early as the rules and the orders in force let it.

Where runs can be cancelled, each leg of a train is a process, since it may go on with another vehicle.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np
import simpy

from railmpc.models.arrays import Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Extras
from railmpc.models.railway.incidents import Incident, after_standing, merge_spells
from railmpc.models.railway.rules import Rule
from railmpc.simulator.occupation import NEVER, Occupation
from railmpc.simulator.realisation import NO_RUN, Realisation

Process = Generator[simpy.Event, None, None]
Command = Callable[..., None]


def _command(method: Command) -> Command:
    """Marks a way in which orders reach the trains. Each call is kept, so that other trains can `follow` these."""

    @wraps(method)
    def noted(traffic: Traffic, *arguments: Any) -> None:
        traffic._commands.append((traffic.now, noted, arguments))
        method(traffic, *arguments)

    return noted


class Traffic:
    """One day on the railway. Without orders, trains keep the plan, timetable order and every connection."""

    def __init__(self, day: Realisation) -> None:
        self.day = day
        self.times = times = np.full(2 * len(day.runs), NOT_YET, np.int64)  # of each event
        self.departure, self.arrival = times[::2], times[1::2]
        self.cancelled_at = np.full(len(day.runs), NOT_YET, np.int64)  # when a cancellation was carried out
        # When each extra began to tell, or would have if there were one. A run's own is noted only if there is one.
        self.struck = np.full((len(Extras._fields), len(day.runs)), NEVER, np.int64)
        self.departed = 0  # or cancelled for good
        self.occupation = Occupation(day, times)
        self._tabulate(day)
        self.broken: frozenset[tuple[int, int]] = frozenset()  # (feeder, run), also of the runs that have left
        self._held: Mapping[int, int] = {}  # by run: the time before which it does not leave
        self._commands: list[tuple[int, Command, tuple[Any, ...]]] = []
        self._asleep: dict[int, simpy.Event] = {}
        self._awaiting_arrival: dict[int, list[int]] = defaultdict(list)  # by run
        self._awaiting_end: dict[int, list[int]] = defaultdict(list)  # by visit
        self._env = simpy.Environment(day.start_s)
        self._env.process(self._timetable())

    def _tabulate(self, day: Realisation) -> None:
        # A process reads one number at a time, which a memoryview does several times faster than an array.
        table, row = day.network.runs, day.row
        self._left, self._arrived, self._row = self.departure.data, self.arrival.data, row.data
        self._due_out, self._due_in = (times.data for times in day.scheduled)
        self._min_run_s, self._min_dwell_s = table.min_run_s[row].data, table.min_dwell_s[row].data
        self._sets_out = (day.previous == NO_RUN) | (day.network.rules.legs.first[row] == 0)
        self._following = np.where(self._sets_out[day.following], NO_RUN, day.following).data
        self._extra = {kind: extra.data for kind, extra in day.extras._asdict().items()}
        self._struck = {kind: times.data for kind, times in zip(Extras._fields, self.struck, strict=True)}
        self._has_platforms = day.network.rules.has_platforms
        self._feeders: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._fed: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        source, target, min_s, rule, _ = day.precedences
        from_others = (rule >= Rule.TURN) | ((rule == Rule.DWELL) & self._sets_out[run_of(target)])
        waits = np.transpose((run_of(source), run_of(target), min_s, rule))[from_others]
        for feeder, run, wait_s, why in waits.tolist():
            kind = Rule(why).name.lower()
            self._feeders[run].append((feeder, wait_s + self._extra[kind][run]))
            self._fed[feeder].append((run, wait_s, kind))
        self._incidents: dict[int, list[Incident]] = defaultdict(list)  # by visit to a track
        for incident, uses in day.incidents:
            for use in uses.tolist():
                self._incidents[use].append(incident)

    @property
    def now(self) -> int:
        """Seconds from time 0. All that happens before this second has been played."""
        return int(self._env.now)

    def play_until(self, time: int) -> None:
        """Play every event before `time`, and none at it."""
        if time > self._env.now:
            self._env.run(until=time)
        self._require_movement()

    def play_out(self) -> None:
        """Play until every train has arrived."""
        self._env.run()
        self._require_movement()

    def follow(self, leader: Traffic, until: int) -> None:
        """Play every event before `until`, under the orders that the leader's trains got, at the same times."""
        for time, command, arguments in leader._commands[len(self._commands) :]:
            if time >= until:
                break
            self.play_until(time)
            command(self, *arguments)
        self.play_until(until)

    @_command
    def reorder(self, old: Mapping[int, list[int]], new: Mapping[int, list[int]]) -> None:
        """Replace the front of some resources' queues."""
        self._wake(self.occupation.reorder(old, new))

    @_command
    def break_transfers(self, transfers: Sequence[tuple[int, int]]) -> None:
        """From now on exactly these (feeder, run) transfers are not waited for."""
        self.broken = frozenset(pair for pair in self.broken if self._left[pair[1]] != NOT_YET).union(transfers)
        self._wake(run for _, run in sorted(transfers))

    @_command
    def reroute(self, was: Ints, now: Ints) -> None:
        """Give up the uses with the serials `was`, and take those with the serials `now`."""
        self.occupation.reroute(was, now)

    @_command
    def hold(self, holds: Mapping[int, int]) -> None:
        """From now on exactly these runs are held, each until its time."""
        were_held, self._held = self._held, holds
        self._wake(sorted(were_held))

    @_command
    def cancel(self, runs: Sequence[int], vehicles: Mapping[int, int]) -> None:
        """From now on these runs are cancelled and these vehicles turn, besides what has been carried out."""
        occupation = self.occupation
        done = {run for run in occupation.cancelled if self.cancelled_at[run] != NOT_YET}
        turned = {taker: giver for taker, giver in occupation.vehicles.items() if self._left[taker] != NOT_YET}
        occupation.cancelled, occupation.vehicles = done.union(runs), {**turned, **vehicles}
        for run in sorted(occupation.cancelled - done):
            brought = (feeder for feeder, _ in self._feeders.get(run, ()) if self._brings_vehicle(feeder, run))
            arrived = any(self._arrived[feeder] != NOT_YET for feeder in brought)
            if self._sets_out[run] and (arrived or self._due_out[run] < self.now):
                self._carry_out(run)
        for stay in occupation.standing():
            self._end(stay)

    @_command
    def wake_all(self) -> None:
        """Have every waiting train look again."""
        self._wake(sorted(self._asleep))

    def _require_movement(self) -> None:
        # SimPy returns quietly from a deadlock. Orders are checked before they are given, so this would be our fault.
        if self._asleep and self._env.peek() == simpy.core.Infinity:
            table, serials = self.day.network.runs, [self.day.runs[run] for run in sorted(self._asleep)[:8]]
            names = ", ".join(f"{table.train_of(serial)} on {table.place_of(serial)}" for serial in serials)
            raise RuntimeError(f"deadlock at {self.now} s: {names}")

    def _timetable(self) -> Process:
        """Start each train when it is due, so that the event queue holds only those under way."""
        for run in np.flatnonzero(self._sets_out).tolist():
            yield from self._until(self._due_out[run])
            if run in self.occupation.cancelled:
                self._carry_out(run)
            else:
                self._env.process(self._train(run))

    def _train(self, run: int) -> Process:
        occupation, ready = self.occupation, self._ready_to_set_out(run)
        later_s, longer_s = self._extra["departure"], self._extra["dwell"]
        while run != NO_RUN:
            self._struck["departure"][run] = self._due_out[run]
            yield from self._until(max(ready, self._due_out[run] + later_s[run]))
            while True:
                if run in occupation.cancelled:
                    return
                now, (track, others) = self.now, occupation.visits_from(run)
                if (time := self._clear_to_leave(run, track, others, now)) <= now:
                    break
                yield self._sleep(run, time)
            self._leave(run, track, others, now)
            yield from self._drive(run, track, now)
            self._arrive(run, track, now := self.now)
            run = self._following[run]
            if run != NO_RUN:
                self._struck["dwell"][run] = dwelt = now + self._min_dwell_s[run]
                ready = dwelt + longer_s[run]

    def _ready_to_set_out(self, run: int) -> int:
        """A dwell disturbance at a train's first call delays its departure; an earlier arrival was on time."""
        if self.day.previous[run] != NO_RUN:
            return 0
        table = self.day.network.runs
        if step := table.previous[self._row[run]]:
            dwelt = int(table.scheduled(np.array([self.day.runs[run] + step]))[1][0]) + self._min_dwell_s[run]
        else:
            dwelt = self._due_out[run] + self._extra["departure"][run]
        self._struck["dwell"][run] = dwelt
        return dwelt + self._extra["dwell"][run] if self._extra["dwell"][run] else 0

    def _clear_to_leave(self, run: int, track: int, others: list[int], now: int) -> int:
        """When to look again: no later than now if the run may leave, and NEVER if another train must move first."""
        occupation, time = self.occupation, self._held.get(run, now)
        for feeder, min_s in self._feeders.get(run, ()):
            if (feeder, run) not in self.broken and feeder not in occupation.cancelled:
                time = max(time, self._arrival_of(feeder, run) + min_s)
        if run in occupation.vehicles:
            turn_s = int(self.day.network.rules.legs.turn_s[self._row[run]])
            time = max(time, self._arrival_of(occupation.vehicles[run], run) + turn_s)
        if not occupation.is_next(track) or (others and not all(map(occupation.is_next, others))):
            return NEVER
        for visit in others:
            time = max(time, self._free(visit, run, now, 0))
        longer_s, relief = 0, NEVER
        for incident in self._in_force(track, now) if self._incidents else ():
            if incident.bars_entry:
                time = max(time, incident.end_s)
            if incident.added_headway_s:
                longer_s, relief = longer_s + incident.added_headway_s, min(relief, incident.end_s)
        extra_s = self._extra["headway"][run]
        free = self._free(track, run, now, longer_s + extra_s) + longer_s
        if free < self._struck["headway"][run]:
            self._struck["headway"][run] = free
        return min(max(time, free + extra_s), relief)

    def _clear_to_arrive(self, run: int, now: int) -> int:
        """The same for a train that may need a platform. Until that is free, it waits on the line."""
        stay = self.occupation.stay_at(2 * run + 1)
        if stay is None:
            return now
        return self._free(stay, run, now, 0) if self.occupation.is_next(stay) else NEVER

    def _free(self, visit: int, run: int, now: int, extra_s: int) -> int:
        """When those before it let a visit begin. If one has yet to leave, NEVER, and `run` is woken once it does."""
        free, awaited = self.occupation.free(visit, now, extra_s)
        for ahead in awaited:
            self._awaiting_end[ahead].append(run)
        return free

    def _leave(self, run: int, track: int, others: list[int], now: int) -> None:
        self._left[run] = now
        self.departed += 1
        self._wake(self.occupation.enter(track, now))
        for visit in others:
            self._pass(visit, now)

    def _drive(self, run: int, track: int, left: int) -> Process:
        extra_s, holds = self._extra["headway"][run], []
        at_end = left + self._min_run_s[run] + self._extra["run"][run]
        if track in self._incidents:
            holds = self._holds_after(track, left)
            for incident in self._in_force(track, left):
                at_end += incident.added_run_s
                extra_s += incident.added_headway_s
        followed = self.occupation.followed(track, left, extra_s)
        if self._extra["run"][run]:
            strike = left + int(self.day.points[run])
            for start, end in holds:
                strike += end - start if start <= strike else 0
            self._struck["run"][run] = strike
        yield from self._until(at_end if self.day.network.early_arrival else max(at_end, self._due_in[run]))
        for ahead, headway_s in followed:
            while self.occupation.left(ahead) == NOT_YET:
                self._awaiting_end[ahead].append(run)
                yield self._sleep(run, NEVER)
            yield from self._until(self.occupation.left(ahead) + headway_s)
        while holds or self._has_platforms:
            if holds and holds[0][0] <= self.now:
                at_end = after_standing(at_end, *holds.pop(0))
                yield from self._until(at_end)
            elif (time := self._clear_to_arrive(run, self.now)) > self.now:
                yield self._sleep(run, time)
            else:
                return

    def _arrive(self, run: int, track: int, now: int) -> None:
        self._arrived[run] = now
        self._end(track)
        if run in self._awaiting_arrival:
            self._wake(self._awaiting_arrival.pop(run))
        for onward, min_s, kind in self._fed.get(run, ()):
            if onward in self.occupation.cancelled and kind != "transfer":
                self._carry_out(onward)
            else:
                self._struck[kind][onward] = min(self._struck[kind][onward], now + min_s)
        if self._has_platforms and (stay := self.occupation.stay_at(2 * run + 1)) is not None:
            self._pass(stay, now)

    def _pass(self, visit: int, now: int) -> None:
        """One of a visit's events has happened: it begins with the first, and ends with the last."""
        self._wake(self.occupation.enter(visit, now))
        self._end(visit)

    def _end(self, visit: int) -> None:
        if self.occupation.ends(visit):
            if visit in self._awaiting_end:
                self._wake(self._awaiting_end.pop(visit))
            for run in self.occupation.cancelled_in(visit) if self.occupation.cancelled else ():
                self._carry_out(run)  # the platform is given up, so these runs cannot come back

    def _carry_out(self, run: int) -> None:
        """Cancel a run's leg for good. That happens when it is due to leave, or when its vehicle arrives if sooner."""
        while not self._sets_out[run]:
            run = int(self.day.previous[run])
        while run != NO_RUN and self.cancelled_at[run] == NOT_YET:
            self.cancelled_at[run] = self.now
            self.departed += 1
            self._wake((run,))
            run = self._following[run]

    def _brings_vehicle(self, feeder: int, run: int) -> bool:
        return any(onward == run and kind != "transfer" for onward, _, kind in self._fed[feeder])

    def _in_force(self, track: int, time: int) -> Sequence[Incident]:
        return [incident for incident in self._incidents.get(track, ()) if incident.lasts_at(time)]

    def _holds_after(self, track: int, time: int) -> list[tuple[int, int]]:
        holds = (incident for incident in self._incidents[track] if incident.stops_under_way)
        return merge_spells((hold.start_s, hold.end_s) for hold in holds if hold.start_s > time)

    def _arrival_of(self, other: int, run: int) -> int:
        """When another run arrived. If it has not, NEVER, and `run` is woken once it does."""
        if self._arrived[other] != NOT_YET:
            return self._arrived[other]
        self._awaiting_arrival[other].append(run)
        return NEVER

    def _until(self, time: int) -> Sequence[simpy.Event]:
        wait = time - self._env.now
        return (self._env.timeout(wait),) if wait > 0 else ()

    def _sleep(self, run: int, time: int) -> simpy.Event:
        """An event at `time`, or as soon as something changes that the run may be waiting for."""
        woken = self._asleep[run] = self._env.event()
        if time < NEVER // 2:
            # An alarm that outlives its sleep only makes the train look once more.
            self._env.timeout(time - self._env.now).callbacks.append(lambda _: self._wake((run,)))
        return woken

    def _wake(self, runs: Iterable[int]) -> None:
        for run in runs:
            if run in self._asleep:
                self._asleep.pop(run).succeed()
