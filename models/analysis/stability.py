"""What max-plus theory says of a timetable, in timetable order with every connection kept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from railmpc.models.analysis.activities import (
    Activities,
    activities_of,
    earliest_delays,
    least_solution,
    negative_slack,
)
from railmpc.models.analysis.buffers import Buffer, buffers_of
from railmpc.models.analysis.cycle_time import critical_circuit
from railmpc.models.analysis.recovery import Recovery, fragile_places, recovery_times, station_of_state
from railmpc.models.analysis.spread import Spread, spread_of
from railmpc.models.arrays import Floats, Ints
from railmpc.models.clock import minutes
from railmpc.models.errors import InputError
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.names import as_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import Runs
from railmpc.models.railway.span import whole_seconds

MAX_DELAY_S = 24 * 3600


class Link(NamedTuple):
    """A part of the critical circuit: a train runs through `stations`, or `next_train` waits for it at one."""

    rule: str  # run (with the dwells on the way), headway, separation, clearing, platform, turn or transfer
    train: str
    next_train: str
    stations: tuple[str, ...]
    min_s: int
    cycles: int  # how many cycles later it ends than it starts


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Where a timetable is fragile. Get one from `analyze`. Durations are seconds.

    A timetable that runs once has no minimum cycle time, margin or critical circuit.
    """

    network: Network
    min_cycle_time_s: float | None  # the shortest period in which these trains could run in this order
    critical_circuit: tuple[Link, ...]  # its `min_s` over its `cycles` is the minimum cycle time
    _activities: Activities

    @property
    def margin_s(self) -> float | None:
        """The period less the minimum cycle time. Delays die out if it is positive, and grow if it is negative."""
        return None if self.min_cycle_time_s is None else self.network.runs.period_s - self.min_cycle_time_s

    @cached_property
    def buffers(self) -> tuple[Buffer, ...]:
        """The time to spare between each two trains that follow or connect with each other, the least first."""
        return buffers_of(self.network.runs, self._activities)

    @cached_property
    def structural_delay_s(self) -> int | None:
        """The largest delay that the timetable's own conflicts cause. `None` if delays grow without bound."""
        return None if self._unstable else int(self._steady.max())

    @cached_property
    def recovery(self) -> tuple[Recovery, ...]:
        """What each run absorbs before it delays another train, if it can. Empty if the margin is negative."""
        return () if self._unstable else recovery_times(self.network.runs, self._activities, self._steady)

    @property
    def fragile_places(self) -> tuple[Recovery, ...]:
        """The ten pairs of stations with the least recovery time, each by its worst run."""
        return fragile_places(self.recovery, periodic=bool(self.network.period_s))

    def spread(
        self, train: str, station: str, delay_s: float, kind: Literal["run", "departure"] = "run", call: int = 1
    ) -> Spread:
        """Follow a delay of the run that leaves `station` in cycle 0. The arguments are a delay file's columns."""
        runs = self.network.runs
        if kind not in ("run", "departure"):
            raise InputError(f"the kind of delay is {kind!r}: choose run or departure")
        delay_s = whole_seconds("the delay", delay_s, 0, MAX_DELAY_S)
        delay = Delay(train, as_code(self.network, station), "run", 1, call=call)
        marked = Delays((delay,)).extras(self.network, range(len(runs)))
        if self._unstable:
            raise InputError(
                f"delays in {self.network.name} grow with no disturbance at all, so none dies out: "
                "give the critical circuit more time first"
            )
        return spread_of(runs, self._activities, self._steady, int(marked.run.argmax()), delay_s, kind)

    @property
    def _unstable(self) -> bool:
        return self.margin_s is not None and self.margin_s < 0

    @cached_property
    def _steady(self) -> Floats:
        """The delays that repeat in every cycle with no disturbance: the least fixed point of equation 24."""
        weight = negative_slack(self.network.runs, self._activities)
        return least_solution(self._activities.source, self._activities.target, weight, earliest_delays(self.network))

    def __repr__(self) -> str:
        if self.min_cycle_time_s is None or self.margin_s is None:
            return f"<Analysis of {self.network.name}, which runs once>"
        return (
            f"<Analysis of {self.network.name}: minimum cycle time {minutes(self.min_cycle_time_s)}, "
            f"margin {minutes(self.margin_s)}>"
        )


def analyze(network: Network) -> Analysis:
    """Find a timetable's buffers and recovery times, and its minimum cycle time if it repeats.

    The minimum cycle time is the eigenvalue of equation 11 without its timetable r(k).
    """
    runs = network.runs
    require_playable(network)
    activities = activities_of(network, implied=False)
    if not runs.period_s:
        return Analysis(network, None, (), activities)
    circuit = activities.only(
        critical_circuit(*activities[:2], activities.min_s, activities.offset, _policy(activities))
    )
    cycle_time_s = int(circuit.min_s.sum()) / int(circuit.offset.sum())
    return Analysis(network, cycle_time_s, _links(runs, circuit), activities)


def _policy(activities: Activities) -> Ints:
    """A headway into each event. Each has one, and they lead back in time, so their circuits are no deadlocks."""
    headways = np.flatnonzero(activities.rule == Rule.HEADWAY)
    return headways[np.unique(activities.target[headways], return_index=True)[1]]


def _links(runs: Runs, circuit: Activities) -> tuple[Link, ...]:
    """The circuit in the railway's words, with each train's runs and dwells in a row as one link."""
    riding = circuit.rule <= Rule.DWELL
    first = int(np.argmax(~np.roll(riding, 1)))
    links: list[Link] = []
    for source, target, offset, min_s, rule in np.roll(np.array(circuit).T, -first, axis=0).tolist():
        name = "run" if rule <= Rule.DWELL else Rule(rule).name.lower()
        link = Link(name, runs.train_of(source), runs.train_of(target), (station_of_state(runs, source),), 0, 0)
        if name == "run" and links and links[-1].rule == "run":
            link = links.pop()
        onward = (station_of_state(runs, target),) if rule == Rule.RUN else ()
        links.append(
            link._replace(stations=link.stations + onward, min_s=link.min_s + min_s, cycles=link.cycles + offset)
        )
    return tuple(links)
