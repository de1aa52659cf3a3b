"""Observed days laid over a network's runs, and how long other trains could have held each run."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.railway.description import stops
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Uses
from railmpc.models.railway.runs import Runs
from railmpc.studies.calibration.table import Observed


@dataclass(frozen=True, eq=False)
class Days:
    """Times have a row for each day and a column for each of `serials`, and are NaN where they are unknown."""

    serials: range
    row: Ints  # each column's entry in `network.runs`
    previous: Ints  # the column of the train's run before, or -1
    due_out: Floats  # by that day's own plan
    due_in: Floats
    came: Floats  # to the station that the run leaves
    left: Floats
    arrived: Floats
    passing: Bools  # of each column: the train does not stop before this run
    estimated: Bools  # the run was timed only together with others, so its own times are shared out
    parts: pd.DataFrame  # those runs, with the columns of `Observed.runs`
    matched: float  # the share of the observed runs that are here


def run_table(runs: Runs, serials: range) -> pd.DataFrame:
    """The `train`, `origin`, `destination`, `due_out` and `due_in` of these runs."""
    row, stations = np.arange(serials.start, serials.stop) % len(runs), np.array(runs.stations, object)
    due_out, due_in = runs.scheduled(serials)
    return pd.DataFrame(
        {
            "train": np.array(runs.trains, object)[runs.train[row]],
            "origin": stations[runs.origin[row]],
            "destination": stations[runs.destination[row]],
            "due_out": due_out.astype(float),
            "due_in": due_in.astype(float),
        }
    )


def match_days(observed: Observed, network: Network) -> Days:
    """Find each observed run in the network: by its train and time, else by its time, else by its train.

    Where the network has passing points that the table lacks, one observed run is several of the network's.
    """
    seen, runs = observed.runs, network.runs
    serials = range(len(runs))
    if network.period_s:
        serials = runs.between(int(seen.due_out.min()), int(seen.due_out.max()) + 1)
    names, leg = _legs(network, serials), np.full(len(seen), -1)
    for keys in (["train", "due_out"], ["due_out"], ["train"]):
        keys = [*keys, "origin", "destination"]
        unique = names.drop_duplicates(keys, keep=False)
        found = pd.MultiIndex.from_frame(unique[keys]).get_indexer(pd.MultiIndex.from_frame(seen[keys]))
        match, of_day = np.append(unique.index, -1)[found], seen.day.to_numpy() * (len(names) + 1)
        taken = np.isin(of_day + match, of_day + leg)  # by a surer match on that day
        leg = np.where((leg < 0) & ~taken, match, leg)
    known = leg >= 0
    if not known.any():
        first = seen.iloc[0]
        raise InputError(
            f"no observed run is in {network.name}, such as {first.train} from {first.origin} to {first.destination}; "
            "both need the same names for stations, and the same names or times for trains"
        )
    parts = _split(seen[known], names.way[leg[known]].to_numpy(), run_table(runs, serials))
    column = parts.column.to_numpy()
    times, estimated = (
        np.full((5, len(observed.dates), len(serials)), np.nan),
        np.zeros((len(observed.dates), len(serials)), bool),
    )
    times[:, parts.day, column] = parts[["due_out", "due_in", "came", "left", "arrived"]].T
    estimated[parts.day, column] = parts.estimated
    passing = 2 * np.bincount(column, parts.passing, len(serials)) > np.bincount(column, minlength=len(serials))
    row = np.arange(serials.start, serials.stop) % len(runs)
    previous = np.where(runs.previous[row] != 0, np.maximum(np.arange(len(row)) + runs.previous[row], -1), -1)
    due_out, due_in, came, left, arrived = times
    passing |= ~stops_at(network)[0][row] & (np.nan_to_num(left - came) == 0).all(axis=0)
    shared_out = parts[parts.estimated]
    return Days(
        serials,
        row,
        previous,
        due_out,
        due_in,
        came,
        left,
        arrived,
        passing,
        estimated,
        shared_out,
        float(known.mean()),
    )


def compared_arrivals(observed: Observed, network: Network) -> Bools:
    """Of each run, whether its arrival is like the observed ones: at a stop, or at a passing point that they have."""
    runs, seen = network.runs, observed.arrivals
    lap_s = runs.period_s or np.inf
    timed = set(zip(seen.station, seen.due % lap_s, strict=True))
    arrivals = zip(np.array(runs.stations, object)[runs.destination], runs.arrival % lap_s, strict=True)
    return stops_at(network)[1] | np.array([arrival in timed for arrival in arrivals])


def stops_at(network: Network) -> Bools:
    """Whether each run's origin is a stop, and in a second row its destination."""
    return np.array(stops(network))[np.array(network.runs.call_rows)]


def _legs(network: Network, serials: range) -> pd.DataFrame:
    """The `run_table`, and a row for each longer `way`: runs of one train with only passing points between them."""
    runs, table = network.runs, run_table(network.runs, serials)
    row = np.arange(serials.start, serials.stop) % len(runs)
    step = (runs.following * ~stops_at(network)[1])[row].tolist()
    ways = []
    for column in range(len(row)):
        way: tuple[int, ...] = (column,)
        ways.append(way)
        while step[way[-1]] and (onward := way[-1] + step[way[-1]]) < len(row):
            ways.append(way := (*way, onward))
    first, last = (table.iloc[[way[end] for way in ways]].reset_index(drop=True) for end in (0, -1))
    return first.assign(destination=last.destination, due_in=last.due_in, way=ways)


def _split(seen: pd.DataFrame, ways: np.ndarray, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each `column` of each observed run's way. Times between are shared out as in the `table`."""
    sizes = np.array([len(way) for way in ways])
    whole = seen.iloc[np.repeat(np.arange(len(seen)), sizes)].reset_index(drop=True)
    column = np.fromiter(chain.from_iterable(ways), np.int64)
    own, ends = table.iloc[column].reset_index(drop=True), sizes.cumsum()
    first, last = np.repeat(ends - sizes, sizes), np.repeat(ends - 1, sizes)
    start_s, end_s = own.due_out.to_numpy()[first], own.due_in.to_numpy()[last]
    before, after = ((own[due] - start_s) / np.maximum(end_s - start_s, 1) for due in ("due_out", "due_in"))
    passes, goes_on = whole.index != first, whole.index != last

    def shared_out(start: pd.Series, end: pd.Series) -> tuple[pd.Series, pd.Series]:
        return start.mask(passes, (start + before * (end - start)).round()), end.mask(
            goes_on, (start + after * (end - start)).round()
        )

    (due_out, due_in), (left, arrived) = shared_out(whole.due_out, whole.due_in), shared_out(whole.left, whole.arrived)
    return whole.assign(
        column=column,
        origin=own.origin,
        destination=own.destination,
        first=whole["first"] & ~passes,
        passing=whole.passing | passes,
        estimated=passes | goes_on,
        due_before=whole.due_before.mask(passes, due_out),
        came=whole.came.mask(passes, left),
        due_out=due_out,
        left=left,
        due_in=due_in,
        arrived=arrived,
    )


def connections_among(runs: Runs, serials: range) -> tuple[Ints, Ints, Ints]:
    """The feeder's and the run's place among `serials`, and the entry in `runs.connections`, sorted by run."""
    links = runs.connections
    cycles = np.arange(serials.start // len(runs), (serials.stop - 1) // len(runs) + 1)
    link = np.tile(np.arange(len(links.run)), len(cycles))
    run = np.repeat(cycles, len(links.run)) * len(runs) + links.run[link] - serials.start
    feeder = run + links.feeder[link]
    inside = (np.minimum(run, feeder) >= 0) & (np.maximum(run, feeder) < len(serials))
    return feeder[inside], run[inside], link[inside]


def planned_uses(network: Network, serials: range) -> Uses:
    """What these runs hold if they keep their planned tracks and platforms."""
    uses = network.rules.uses_of(serials)
    return uses.only(uses.option == 0)


def in_succession(uses: Uses, entered: Floats | Ints) -> tuple[Ints, Ints]:
    """The pairs of uses by two trains that took one resource straight after each other. NaN is a use not made."""
    order = np.lexsort((entered, uses.resource))
    order = order[~np.isnan(entered[order])]
    first, second = order[:-1], order[1:]
    pairs = (uses.resource[first] == uses.resource[second]) & (uses.holder[first] != uses.holder[second])
    return first[pairs], second[pairs]


def held_until(days: Days, network: Network) -> tuple[Floats, Floats]:
    """When the trains that went before each run let it leave, and let it arrive."""
    uses, start = planned_uses(network, days.serials), 2 * days.serials.start
    # A train whose departure was not recorded was on the line all the same.
    left = np.where(np.isnan(days.left), days.arrived - (days.due_in - days.due_out), days.left)
    times = np.stack((left, days.arrived), axis=-1).reshape(len(left), -1)
    held = np.full(times.shape, -np.inf)
    feeder, run, link = connections_among(network.runs, days.serials)
    for time, until in zip(times, held, strict=True):
        waits = network.rules.waits(uses, *in_succession(uses, time[uses.enter - start]))
        np.fmax.at(until, waits.target - start, time[waits.source - start] + waits.min_s)
        np.fmax.at(until, 2 * run, time[2 * feeder + 1] + network.runs.connections.min_s[link])
    return held[:, ::2], held[:, 1::2]


def swapped_share(left: Floats, track: Ints) -> float:
    """The share of runs that entered their track behind one that was due after them."""
    ahead = _ahead(left, track)
    return float((ahead > np.arange(len(track))).sum() / max(1, (ahead >= 0).sum()))


def _ahead(left: Floats, place: Ints) -> Ints:
    """For each day and run, the run that used its place just before it, or -1."""
    order = np.lexsort((left, np.broadcast_to(place, left.shape)))
    day = np.arange(len(left))[:, None]
    follows = (place[order[:, 1:]] == place[order[:, :-1]]) & ~np.isnan(left[day, order[:, 1:]])
    ahead = np.full(left.shape, -1)
    ahead[day, order[:, 1:]] = np.where(follows, order[:, :-1], -1)
    return ahead
