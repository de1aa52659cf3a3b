"""How one delay spreads through a timetable, and when it dies out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from railmpc.models.analysis.activities import Activities, joint_delays, negative_slack, next_delays, schedule
from railmpc.models.analysis.recovery import station_of_state
from railmpc.models.arrays import Floats, Ints
from railmpc.models.clock import clock, minutes
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import Runs

MAX_CYCLES = 1000
MAX_LATE_EVENTS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Spread:
    """The events that one delay makes late, in the order in which they happen. Times are seconds from time 0."""

    cause: str  # as in `IC1 loses 10 min on Ut–Ah`
    start: int  # the scheduled departure of the delayed run, in cycle 0
    dies_out: int | None  # when the last late event happens; `None` if the delay outlasted the search
    time: Ints
    delay_s: Ints  # beyond any delay that the timetable has by itself
    train: tuple[str, ...]
    station: tuple[str, ...]
    journey: Ints  # 0 for the delayed train's own events, and one number from 1 for each other train's

    @property
    def trains(self) -> int:
        """How many other trains are delayed. The same service a period later counts again."""
        return int(self.journey.max(initial=0))

    def __repr__(self) -> str:
        if not len(self.time):
            return f"{self.cause}: the timetable absorbs it, and nothing is late."
        lasted = minutes(int(self.time[-1]) - self.start)
        end = (
            f"It has not died out after {lasted}, where the search ended"
            if self.dies_out is None
            else f"It dies out at {clock(self.dies_out)}, after {lasted}"
        )
        return (
            f"{self.cause}: {self.trains:,} other train{' is' if self.trains == 1 else 's are'} delayed, and all "
            f"arrivals and departures together by {minutes(int(self.delay_s.sum()))}. {end}."
        )


def spread_of(runs: Runs, activities: Activities, steady: Floats, run: int, delay_s: int, kind: str) -> Spread:
    """Iterate equation 24 from the `steady` delays, with one run of cycle 0 disturbed, until it is back at them."""
    q, weight = len(runs), negative_slack(runs, activities)
    earliest = steady.copy()
    if kind == "run":
        running = weight[(activities.rule == Rule.RUN) & (activities.source == run)][0]
        earliest[q + run] = max(earliest[q + run], steady[run] + running + delay_s)
        cause = f"{runs.train_of(run)} loses {minutes(delay_s)} on {runs.place_of(run)}"
    else:
        earliest[run] = max(earliest[run], delay_s)
        cause = f"{runs.train_of(run)} leaves {station_of_state(runs, run)} {minutes(delay_s)} late"
    if runs.period_s:
        delays, settled = _until_settled(activities, weight, steady, earliest)
    else:
        delays, settled = next_delays(activities, weight, [], earliest)[None], True

    added = (np.maximum(delays, 0) - np.maximum(steady, 0)).astype(np.int64)
    row, event = np.nonzero(added)
    cycle, added = row + min(int(activities.offset.min()), 0), added[row, event]
    time = delays[row, event].astype(np.int64) + schedule(runs)[event] + cycle * runs.period_s
    order = np.argsort(time, kind="stable")
    cycle, event, time, added = cycle[order], event[order], time[order], added[order]
    # A train is a service and the cycle in which the timetable file writes it.
    train = (cycle - runs.lap[event % q]) * len(runs.trains) + runs.train[event % q]
    knock_on = train != runs.train[run] - runs.lap[run] * len(runs.trains)
    journey = np.zeros_like(train)
    journey[knock_on] = np.unique(train[knock_on], return_inverse=True)[1] + 1
    start = int(runs.departure[run])
    names = [(runs.train_of(each), station_of_state(runs, each)) for each in range(2 * q)]
    return Spread(
        cause=cause,
        start=start,
        dies_out=int(time.max(initial=start)) if settled else None,
        time=time,
        delay_s=added,
        train=tuple(names[each][0] for each in event.tolist()),
        station=tuple(names[each][1] for each in event.tolist()),
        journey=journey,
    )


def _until_settled(activities: Activities, weight: Ints, steady: Floats, earliest: Floats) -> tuple[Floats, bool]:
    past: list[Floats] = []
    quiet, late, memory = 0, 0, int(activities.offset.max())
    if (ahead := -int(activities.offset.min())) > 0:
        # A cycle then depends on later ones too, so ever more cycles are solved together, from cycle -`ahead` on.
        memory, cycles = memory + ahead, 2 * (memory + ahead)
        while True:
            delays = joint_delays(
                [(activities, weight, one) for one in (*[steady] * ahead, earliest, *[steady] * cycles)]
            )
            settled = not (delays[-memory:] > steady).any()
            if settled or cycles >= MAX_CYCLES or np.count_nonzero(delays > steady) >= MAX_LATE_EVENTS:
                return delays, settled
            cycles = min(2 * cycles, MAX_CYCLES)
    while quiet < memory and len(past) < MAX_CYCLES and late < MAX_LATE_EVENTS:
        past.append(next_delays(activities, weight, past, steady if past else earliest))
        moved = int(np.count_nonzero(past[-1] > steady))
        quiet, late = 0 if moved else quiet + 1, late + moved
    return np.array(past), quiet == memory
