"""How much more time the timetable leaves between two trains than the rules ask for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.analysis.activities import Activities, negative_slack, schedule
from railmpc.models.analysis.recovery import of_one_train, station_of_state
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import Runs


class Buffer(NamedTuple):
    """`train` can be `buffer_s` seconds late at `place` before `next_train` must wait. Below 0 it is a conflict."""

    place: str  # a station, or the two stations of a track
    time: int  # when `next_train` is due to leave, or to take the platform; in seconds, in cycle 0
    train: str
    next_train: str
    rule: str  # headway, separation, clearing, platform, turn or transfer
    buffer_s: int


def buffers_of(runs: Runs, activities: Activities) -> tuple[Buffer, ...]:
    """The buffer before each train on each track, junction and platform, and that of each connection. Least first."""
    waits = activities.only(~of_one_train(runs, activities))
    slack = -negative_slack(runs, waits)
    on_track = np.isin(waits.rule, (Rule.HEADWAY, Rule.SEPARATION))
    # A headway holds at both ends of a run, and a train may wait for several before it. The tightest stands for all.
    event = np.where(on_track, waits.target % len(runs), waits.target)
    feeder = np.where(np.isin(waits.rule, (Rule.TURN, Rule.TRANSFER)), waits.source, -1)
    time, place = schedule(runs)[event], np.array((event, np.where(on_track, Rule.HEADWAY, waits.rule), feeder))
    order = np.lexsort((time, slack))
    tightest = order[np.sort(np.unique(place[:, order], axis=1, return_index=True)[1])]
    return tuple(
        Buffer(
            runs.place_of(event[one]) if on_track[one] else station_of_state(runs, event[one]),
            int(time[one]),
            runs.train_of(waits.source[one]),
            runs.train_of(event[one]),
            Rule(waits.rule[one]).name.lower(),
            int(slack[one]),
        )
        for one in tightest
    )
