"""Random disturbances of process times, drawn so that a run's luck depends on nothing but the seed and the run."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.railway.control import Extras, checked_extras
from railmpc.models.railway.delays import Delays
from railmpc.models.railway.description import stops
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.names import number_of, station_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs
from railmpc.models.railway.span import MAX_DURATION_S, whole_seconds

KINDS = Extras._fields
LONGEST_DRAW_S = 24 * 3600  # a heavy tail with no cut-off would keep the loop stepping for years
CALLS = ("all", "first", "later", "stops")
MOST_DAY_SPREAD = 3
_POINT_STREAM, _ERROR_STREAMS = 0, (1, 2)
_GOLDEN = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio


@dataclass(frozen=True, kw_only=True)
class _Random:
    """What all random disturbances share: which runs they strike, and how their sizes are cut off."""

    share: float = 0.1
    cutoff_s: float | None = None
    redraw: bool = False
    kind: str = "run"
    lines: Sequence[str] = ()
    stations: Sequence[str] = ()
    start_s: int = 0
    end_s: int | None = None
    calls: str = "all"
    day_spread: float = 0

    def __post_init__(self) -> None:
        if not (_is_number(self.share) and 0 <= self.share <= 1):
            raise InputError(f"share must be a number from 0 to 1, such as 0.1 for 10% of runs, not {self.share!r}")
        if self.cutoff_s is not None:
            whole_seconds("cutoff_s", self.cutoff_s, 0, LONGEST_DRAW_S)
        if not isinstance(self.redraw, bool):
            raise InputError(f"redraw must be true or false, not {self.redraw!r}")
        if not isinstance(self.kind, str):
            raise InputError(f"a disturbance's kind is one of {', '.join(KINDS)}, not {self.kind!r}")
        number_of("kind of disturbance", self.kind, KINDS)
        whole_seconds("start_s", self.start_s, 0, MAX_DURATION_S)
        if self.end_s is not None:
            whole_seconds("end_s", self.end_s, round(self.start_s) + 1, MAX_DURATION_S)
        if self.calls not in CALLS:
            raise InputError(f"calls is one of {', '.join(CALLS)}, not {self.calls!r}")
        if not (_is_number(self.day_spread) and 0 <= self.day_spread <= MOST_DAY_SPREAD):
            raise InputError(f"day_spread must be a number from 0 to {MOST_DAY_SPREAD}, not {self.day_spread!r}")
        for name in ("lines", "stations"):
            object.__setattr__(self, name, _names(name, getattr(self, name)))

    def _quantile(self, probability: Floats) -> Floats:
        raise NotImplementedError

    def _probability(self, seconds: float) -> float:
        raise NotImplementedError

    def _sizes(self, luck: Floats) -> Ints:
        """Whole seconds for numbers from 0 to 1. Inverting the cut distribution is redrawing, in a single draw."""
        cutoff = LONGEST_DRAW_S if self.cutoff_s is None else self.cutoff_s
        mass = self._probability(cutoff) if self.redraw else 1.0
        with np.errstate(over="ignore"):
            seconds = np.asarray(self._quantile(luck * mass), dtype=float)
        if not mass > 0 or np.isnan(seconds).any():
            raise InputError(f"the distribution gives no times up to {cutoff:g} s: check its parameters")
        return np.rint(np.clip(seconds, 0, cutoff)).astype(np.int64)

    def _exposed(self, network: Network, serials: Ints) -> Bools:
        runs = network.runs
        run, departure = serials % len(runs), runs.scheduled(serials)[0]
        exposed = (departure >= self.start_s) & (departure < (self.end_s or math.inf))
        if self.lines:
            for line in self.lines:
                number_of("line", line, runs.lines)
            exposed &= np.array([line in self.lines for line in runs.lines])[runs.train[run]]
        if self.stations:
            exposed &= np.isin(
                runs.origin[run], [runs.stations.index(station_code(network, name)) for name in self.stations]
            )
        if self.calls != "all":
            exposed &= (runs.previous[run] == 0) == (self.calls == "first")
        if self.calls == "stops":
            exposed &= np.array(stops(network))[runs.call_rows[0][run]]
        if self.kind in ("turn", "transfer"):
            fed = runs.connections.run[runs.connections.turn == (self.kind == "turn")]
            if self.kind == "transfer" and network.demand:
                # An objective may make transfers of the passengers' changes, and must not alter the day by that.
                fed = np.append(fed, plan_journeys(network).changes.run % len(runs))
            exposed &= np.isin(run, fed)
        return exposed


@dataclass(frozen=True, kw_only=True)
class Weibull(_Random):
    """A `share` of the runs each lose a Weibull time of `scale_s` seconds and `shape`. The defaults are the paper's.

    A time above `cutoff_s` is clipped to it, or drawn again if `redraw`. `kind` names the process that takes longer:
    run, dwell, departure, headway, turn or transfer. `lines`, `stations` (where the run starts), and `start_s` and
    `end_s` (of its scheduled departure, in seconds from time 0) limit which runs can be struck. So does `calls`:
    `first` for the runs from a train's origin, `later` for the others, and `stops` for those of them that leave a stop
    and not a passing point. `day_spread` makes good and bad days: it is the standard deviation of the logarithm of a
    factor on `share`, which the seed picks.
    """

    scale_s: float = 300
    shape: float = 0.8
    cutoff_s: float | None = 540

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in (("scale_s", self.scale_s), ("shape", self.shape)):
            if not (_is_number(value) and 0 < value < math.inf):
                raise InputError(f"{name} must be a number above 0, not {value!r}")

    def _quantile(self, probability: Floats) -> Floats:
        return self.scale_s * (-np.log1p(-probability)) ** (1 / self.shape)

    def _probability(self, seconds: float) -> float:
        with np.errstate(over="ignore"):
            return float(-np.expm1(-np.power(seconds / self.scale_s, float(self.shape))))


@dataclass(frozen=True)
class Disturbance(_Random):
    """As `Weibull`, with any SciPy `distribution` of seconds, such as `scipy.stats.expon(scale=120)`.

    It has no cut-off unless `cutoff_s` is given. A negative draw counts as 0.
    """

    distribution: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            self._quantile(np.array([0.5]))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"give a SciPy distribution with its parameters, such as scipy.stats.expon(scale=120) ({error})"
            ) from error

    def _quantile(self, probability: Floats) -> Floats:
        # SciPy's newer random variables name the inverse differently.
        return (getattr(self.distribution, "icdf", None) or self.distribution.ppf)(probability)

    def _probability(self, seconds: float) -> float:
        return float(self.distribution.cdf(seconds))


Source = Weibull | Disturbance | Delays | Extras
Disturbances = Source | Iterable[Source] | None


def day_factor(day_spread: float, seed: int) -> float:
    """How many times the usual share of runs is struck on this seed's day. It is log-normal, with a mean of 1.

    Steps of the golden ratio spread any run of consecutive seeds evenly from good days to bad ones, so that a few
    seeds already make a fair sample. Seed 0 is the median day.
    """
    rank = ((((int(seed) * _GOLDEN + 2**63) % 2**64) >> 12) + 0.5) / 2**52
    return math.exp(day_spread * NormalDist().inv_cdf(rank) - day_spread**2 / 2)


def sources_of(disturbances: Disturbances) -> tuple[Source, ...]:
    """One, several or no sources of disturbance, as a checked tuple."""
    if disturbances is None:
        return ()
    several = isinstance(disturbances, Iterable) and not isinstance(disturbances, Source | str)
    sources: tuple[Any, ...] = tuple(disturbances) if several else (disturbances,)  # type: ignore[arg-type]
    for source in sources:
        if isinstance(source, Incident):
            raise InputError(f"{source} is an incident, not a disturbance: give it as incidents=[...]")
        if not isinstance(source, Source):
            raise InputError(
                f"a disturbance is a Weibull, a Disturbance(distribution) or what read_delays gives, not {source!r}"
            )
    return sources


def draw_extras(network: Network, disturbances: Disturbances, runs: range, seed: int = 0) -> Extras:
    """The seconds that `disturbances` add to each of `runs`. Several sources add up, and are independent.

    A run's draw depends only on the seed, its train, station, call and cycle, and the kind of disturbance.
    """
    return draw_by_luck_of(np.arange(runs.start, runs.stop), network, disturbances, runs, seed)


def draw_by_luck_of(twins: Ints, network: Network, disturbances: Disturbances, runs: range, seed: int) -> Extras:
    """As `draw_extras`, where each of `runs` has the luck of its serial in `twins`: the same run in some cycle."""
    sources, keys = sources_of(disturbances), _keys(network.runs, twins, seed)
    total = _random_extras(network, sources, np.arange(runs.start, runs.stop), keys, seed)
    for source in sources:
        if not isinstance(source, _Random):
            given = source.extras(network, runs) if isinstance(source, Delays) else source
            for so_far, more in zip(total, checked_extras(given, len(runs)), strict=True):
                so_far += more
    return total


def draw_points(network: Network, runs: range, seed: int) -> Ints:
    """How many seconds into each run a disturbance would strike."""
    serials = np.arange(runs.start, runs.stop)
    return _points(network.runs, serials, _keys(network.runs, serials, seed))


def draw_attempts(
    network: Network, sources: Sequence[Source], serials: Ints, seed: int, attempts: range
) -> tuple[Ints, Ints]:
    """Independent draws of the random sources: extras over (kind, run, attempt), and points over (run, attempt).

    Attempt 0 is the day of that seed.
    """
    shifts = np.array(attempts, np.uint64) << np.uint64(32)  # clear of the bits in which streams differ
    keys = _keys(network.runs, serials, seed)[:, None] ^ shifts
    each = serials.repeat(len(attempts))
    extras = _random_extras(network, sources, each, keys.ravel(), seed)
    return np.reshape(extras, (len(KINDS), *keys.shape)), _points(network.runs, each, keys.ravel()).reshape(keys.shape)


def draw_errors(network: Network, runs: range, seed: int) -> Floats:
    """A standard normal number for each event of these runs, by the method of Box and Muller."""
    keys = _keys(network.runs, np.arange(runs.start, runs.stop), seed)
    size, turn = (_uniform(keys, stream) for stream in _ERROR_STREAMS)
    pair = np.sqrt(-2 * np.log(size)) * np.exp(2j * np.pi * turn)
    return np.column_stack((pair.real, pair.imag)).ravel()


def _random_extras(
    network: Network, sources: Sequence[Source], serials: Ints, keys: NDArray[np.uint64], seed: int
) -> Extras:
    total, seen = Extras.none(len(serials)), Counter[str]()
    for source in sources:
        if isinstance(source, _Random):
            seen[source.kind] += 1
            stream = 2 * (seen[source.kind] * len(KINDS) + KINDS.index(source.kind))
            share = source.share * day_factor(source.day_spread, seed)
            struck = source._exposed(network, serials) & (_uniform(keys, stream) < share)
            getattr(total, source.kind)[struck] += source._sizes(_uniform(keys[struck], stream + 1))
    return total


def _points(runs: Runs, serials: Ints, keys: NDArray[np.uint64]) -> Ints:
    return (_uniform(keys, _POINT_STREAM) * runs.min_run_s[serials % len(runs)]).astype(np.int64)


def _keys(runs: Runs, serials: Ints, seed: int) -> NDArray[np.uint64]:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    cycle, run = np.divmod(serials, len(runs))
    keys = _mix(np.full(len(run), seed, np.uint64))
    for part in (_hash(runs.trains)[runs.train[run]], _hash(runs.stations)[runs.origin[run]], runs.call[run], cycle):
        keys = _mix(keys ^ part.astype(np.uint64))
    return keys


def _hash(names: Sequence[str]) -> NDArray[np.uint64]:
    return np.frombuffer(b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names), "<u8")


def _mix(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One step of SplitMix64. NumPy's generators cannot be keyed for each element of an array."""
    keys = keys + np.uint64(_GOLDEN)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _uniform(keys: NDArray[np.uint64], stream: int) -> Floats:
    """A number strictly between 0 and 1 for each key."""
    return ((_mix(_mix(keys ^ np.uint64(stream))) >> np.uint64(12)) + 0.5) / 2.0**52


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _names(setting: str, value: object) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{setting} must be a list of names in quotes, not {value!r}")
    return tuple(map(str, names))


# An ordinary day, for a timetable without observed times. These are about the medians of the fits to four railways,
# but with half their shares on runs and at stops, which gave the nearest delays with our default minimum times.
MILD = (
    Weibull(kind="departure", calls="first", share=0.95, scale_s=30, shape=0.65, cutoff_s=1800, day_spread=0.2),
    Weibull(kind="run", share=0.06, scale_s=120, shape=0.8, cutoff_s=1800, day_spread=0.2),
    Weibull(kind="dwell", calls="later", share=0.06, scale_s=35, shape=0.7, cutoff_s=1800, day_spread=0.2),
)
