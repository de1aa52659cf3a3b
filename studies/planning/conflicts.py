"""What is wrong with a variant's timetable that was not wrong with the first network's."""

from __future__ import annotations

from collections.abc import Iterator

from railmpc.models.clock import minutes
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.network import Network
from railmpc.studies.planning.matching import RunName, run_names


def created_conflicts(network: Network, first: Network) -> list[str]:
    """In sentences: the conflicts that `first` lacks or has less badly, and the connections that slip by a period."""
    known: dict[tuple[object, ...], int] = {}
    for one in find_conflicts(first):
        known[one.rule, one.trains, one.place] = max(one.missing_s, known.get((one.rule, one.trains, one.place), 0))
    worse = [one for one in find_conflicts(network) if one.missing_s > known.get((one.rule, one.trains, one.place), 0)]
    return [*map(str, worse), *_slipped_connections(network, first)]


def _slipped_connections(network: Network, first: Network) -> Iterator[str]:
    """In a periodic timetable, a connection that is too short is no conflict: it binds the next period's train.

    That would pass for a gain in robustness, although passengers wait for a period or the line needs another vehicle.
    """
    if not network.period_s or network.period_s != first.period_s:
        return
    before = _connection_times(first)
    for (feeder, onward, turn), time_s in _connection_times(network).items():
        if time_s - (was_s := before.get((feeder, onward, turn), time_s)) > network.period_s / 2:
            yield (
                f"{onward[0]} leaves {onward[1]} too soon for the {'turn' if turn else 'transfer'} from {feeder[0]}, "
                f"which goes to the next period's train: {minutes(time_s)} in place of {minutes(was_s)}"
            )


def _connection_times(network: Network) -> dict[tuple[RunName, RunName, bool], int]:
    """From arrival to departure as scheduled, by the two runs and whether it is a turn."""
    runs, links, names = network.runs, network.runs.connections, run_names(network.runs)
    feeders = links.run + links.feeder
    times = runs.departure[links.run] - runs.scheduled(feeders)[1]
    rows = zip(feeders.tolist(), links.run.tolist(), links.turn.tolist(), times.tolist(), strict=True)
    return {(names[feeder % len(runs)], names[run], turn): time_s for feeder, run, turn, time_s in rows}
