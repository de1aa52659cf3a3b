"""A timetable's own conflicts, against cases solved on paper and against the arcs of the controller's problem."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway, random_network

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.conflicts import Conflict, find_conflicts, require_playable
from railmpc.models.railway.description import Call, Connection, Headway, Station, Track
from railmpc.models.railway.network import Network

SINGLE = (Track("A", "B", single=True), Track("B", "C", single=True))
HALT = (Station("B", kind="halt"),)


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("X: A 0, B 10\nY: A 3, B 13", {}, []),
        ("X: A 0, B 10\nY: A 2, B 14", {}, [(3, "headway", ("X", "Y"), "A–B", 120, 60)]),
        ("X: A 0, B 10\nY: A 5, B 11", {}, [(3, "headway", ("X", "Y"), "A–B", 300, 120)]),
        ("X: A 0, B 20\nY: A 5, B 11", {}, [(3, "overtaking", ("X", "Y"), "A–B", 300, 720)]),
        ("X: A 59, B 69\nY: A 1, B 11", {"period_s": 3600}, [(3, "headway", ("X", "Y"), "A–B", 60, 60)]),
        ("X: A 0, B 10", {"period_s": 120}, [(3, "headway", ("X", "X"), "A–B", 0, 60)]),
        ("X: A 0, B 10\nY: A 1, B 11", {"headways": (Headway("A", "B", "X", "Y", 60, 60),)}, []),
        (
            "X: A 0, B 10\nY: A 15, B 25",
            {"headways": (Headway("A", "B", "X", "Y", 1000),)},
            [(3, "headway", ("X", "Y"), "A–B", 900, 100)],
        ),
        ("X: A 0, B 10\nY: B 5, A 15", {}, []),
        ("X: A 0, B 10\nY: B 5, A 15", {"tracks": SINGLE}, [(4, "separation", ("X", "Y"), "B–A", 300, 360)]),
        ("X: A 0, B 10 20, C 30\nY: A 5, B 15, C 25", {}, []),
        ("X: A 0, B 10 20, C 30\nY: A 5, B 15, C 25", {"stations": HALT}, [(5, "order", ("X", "Y"), "B", 900, 480)]),
        ("X: A 0, B 10 12, C 22\nY: C 1, B 10 12, A 22", {"stations": HALT}, []),
        (
            "X: A 0, B 10 12, C 22\nY: C 1, B 10 12, A 22",
            {"stations": HALT, "tracks": SINGLE},
            [(5, "crossing", ("X", "Y"), "B", 720, 1320)],
        ),
        (
            "X: A 0, B 10\nY: A 0.25, C 10",
            {"stations": (Station("A", kind="junction"),)},
            [(6, "clearing", ("X", "Y"), "A", 15, 45)],
        ),
        (
            "X: A 0, B 10\nY: B 12, C 20",
            {"connections": (Connection("B", "X", "Y", 300, "turn"),)},
            [(7, "turn", ("X", "Y"), "B", 720, 180)],
        ),
        ("X: A 0, B 10\nY: B 12, C 20", {"connections": (Connection("B", "X", "Y", 300),), "period_s": 3600}, []),
    ],
)
def test_each_rule_on_paper(text, settings, expected):
    assert find_conflicts(railway(text, **settings)) == [Conflict(*conflict) for conflict in expected]


def test_minimum_times_that_the_timetable_does_not_give():
    calls = (
        Call("X", "A", None, 0, min_run_s=700),
        Call("X", "B", 600, 630, min_dwell_s=60),
        Call("X", "C", 900, None),
    )
    assert [str(conflict) for conflict in find_conflicts(Network("test", calls))] == [
        "0:00: X is scheduled faster than its minimum running time on A–B; 100 s missing (rule 2)",
        "0:10:30: X stops for less than its minimum dwell at B; 30 s missing (rule 2)",
    ]


def shuffled(seed):
    """A random network with each train moved by up to 10 minutes, so that it need no longer be playable."""
    network = random_network(seed, trains=5, spread_s=900)
    rng = np.random.default_rng(seed)
    shift = {train: int(rng.integers(600)) for train in network.runs.trains}

    def moved(time, train):
        return None if time is None else time + shift[train]

    calls = [
        replace(c, arrival=moved(c.arrival, c.train), departure=moved(c.departure, c.train)) for c in network.calls
    ]
    return replace(network, calls=tuple(calls))


def test_conflicts_are_the_arcs_that_timetable_order_misses():
    seen = set()
    for seed in range(120):
        network = shuffled(seed)
        runs, conflicts = network.runs, find_conflicts(network)
        try:
            problem = build_window(network, runs.between(0, 4 * 3600)).problem
        except InputError:
            problem = None
        if problem is None or problem.propagate(problem.in_force) is None:
            with pytest.raises(InputError, match=r"make S\d a station|wait for each other"):
                require_playable(network)
            seen.add("deadlock" if problem else "rule 5")
            continue
        require_playable(network)
        missed = (problem.length > 0) & ((problem.literal < 0) | (problem.literal % 2 == 0))
        arcs = {
            (runs.train_of(source // 2), runs.train_of(target // 2), runs.departure[target // 2 % len(runs)], length)
            for source, target, length in zip(*(a[missed] for a in problem.graph[:3]), strict=True)
        }
        found = {(c.trains[0], c.trains[-1], c.time_s, c.missing_s) for c in conflicts}
        # Of a headway's two arcs, a conflict gives the larger.
        assert found <= arcs
        assert all(any(arc[:3] == c[:3] and arc[3] <= c[3] for c in found) for arc in arcs)
        seen |= {conflict.kind for conflict in conflicts}
    assert seen >= {"rule 5", "deadlock", "headway", "overtaking", "separation", "clearing", "transfer", "turn"}


def test_a_connection_against_the_clock_is_a_deadlock_only_if_it_closes_a_circuit():
    text, wait = "X: B 0, C 10\nY: C 20, B 30", (Connection("B", "Y", "X", 60),)
    require_playable(railway(text, connections=wait))
    with pytest.raises(InputError, match=r"wait for each other for ever: .*Y on C–B"):
        require_playable(railway(text, connections=wait, tracks=SINGLE))


def test_a_timetable_with_all_trains_at_once_is_refused_quickly():
    crowd = railway("\n".join(f"T{number}: A 0, B 10" for number in range(5000)))
    with pytest.raises(InputError, match="12,497,500 pairs of trains"):
        find_conflicts(crowd)


def test_the_bundled_network_has_no_conflict():
    assert find_conflicts(load_network("dutch-intercity")) == []
