"""The inferred tracks and headways, against enumeration."""

import random
from itertools import combinations, product

import pytest

from railmpc.models.errors import InputError
from railmpc.models.formats.network.inferred.fitting import fit_tracks, shared_share
from railmpc.models.railway.description import Call, Headway, Station, Track
from railmpc.models.railway.network import Network


def section(times, **settings):
    calls = []
    for train, (departure, arrival) in enumerate(times):
        calls += [Call(str(train), "A", None, departure, str(train)), Call(str(train), "B", arrival, None)]
    return Network("section", tuple(calls), **settings)


def gap(one, other, period=None):
    """The longest headway that two runs on one track keep."""
    shifts = [period * cycle for cycle in range(-3, 4)] if period else [0]
    differences = [(other[0] + shift - one[0], other[1] + shift - one[1]) for shift in shifts]
    return min(max(min(d, a), min(-d, -a)) for d, a in differences)


def tightest(times, tracks, period=None):
    pairs = combinations(range(len(times)), 2)
    return min([180, *(gap(times[i], times[j], period) for i, j in pairs if tracks[i] == tracks[j])])


def random_times(seed, trains, within):
    draw = random.Random(seed)
    departures = [draw.randrange(0, within, 30) for _ in range(trains)]
    return [(departure, departure + draw.randrange(120, 600, 30)) for departure in departures]


@pytest.mark.parametrize("seed", range(40))
def test_fewest_tracks_then_longest_headway(seed):
    times = random_times(seed, 6, 1200)
    for least in range(1, 7):
        longest = max(tightest(times, (0, *tracks)) for tracks in product(range(least), repeat=5))
        if longest >= 60:
            break
    network, _ = fit_tracks(section(times))
    assert len(network.tracks) == least
    assert min(track.headway_s or 180 for track in network.tracks) == longest
    assert tightest(times, [call.track for call in network.calls[::2]]) == longest


@pytest.mark.parametrize("seed", range(40))
def test_a_periodic_timetable_keeps_its_headways_across_the_period(seed):
    times = random_times(seed, 7, 1800)
    network, _ = fit_tracks(section(times, period_s=900))
    for track in network.tracks:
        own = [run for run, call in zip(times, network.calls[::2], strict=True) if call.track == track.track]
        assert tightest(own, [0] * len(own), 900) == (track.headway_s or 180) >= 60


def test_only_the_overtaking_train_leaves_the_main_track():
    network, notes = fit_tracks(section([(0, 900), (200, 600), (1200, 1600), (1800, 2700)]))
    assert [call.track for call in network.calls[::2]] == ["", "2", "", ""]
    assert network.tracks == (Track("A", "B"), Track("A", "B", "2"))
    assert shared_share(network) == 0.75
    assert "A–B for 1 at 0:03:20" in notes[1]


@pytest.mark.parametrize(("own_s", "tracks"), [(30, 1), (300, 2)])
def test_a_pair_keeps_its_own_headway(own_s, tracks):
    headways = (Headway("A", "B", "0", "1", own_s, own_s),)
    network, _ = fit_tracks(section([(0, 600), (40, 640)], headways=headways))
    assert [track.headway_s for track in network.tracks] == [None] * tracks


@pytest.mark.parametrize(("leaves", "kind"), [(700, "junction"), (1500, "station")])
def test_a_junction_where_the_timetable_overtakes_becomes_a_station(leaves, kind):
    slow = (Call("slow", "A", None, 0), Call("slow", "B", 600, leaves), Call("slow", "C", leaves + 600, None))
    fast = (Call("fast", "A", None, 600), Call("fast", "B", 1100, 1100), Call("fast", "C", 1600, None))
    network, _ = fit_tracks(Network("line", slow + fast, stations=(Station("B", kind="junction"),)))
    assert network.stations[0].kind == kind


@pytest.mark.parametrize("period_s", [None, 300])
def test_the_limit_counts_the_trains_that_are_on_a_section_at_once(period_s):
    starts = range(0, period_s or 1200, 6)
    fit_tracks(section([(start, start + 1200) for start in starts], period_s=period_s))
    with pytest.raises(InputError, match="more than 200 trains are on A–B at once"):
        fit_tracks(section([(start, start + 1201) for start in (*starts, 0)], period_s=period_s))


def test_an_absurd_crowd_is_refused():
    with pytest.raises(InputError, match="more than 200 trains are on A–B at once"):
        fit_tracks(section([(0, 600)] * 300))
