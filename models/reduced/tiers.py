"""The bank of reduced explicit models (equation 25): one tier for each maximum delay, built once and cached."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from railmpc.models.clock import minutes
from railmpc.models.errors import InputError
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM
from railmpc.models.railway.span import MAX_HORIZON_S, whole_seconds
from railmpc.models.reduced.cache import entry_file, read_entry, write_entry
from railmpc.models.reduced.paths import STORAGE, Paths, PathStore, enumerate_paths
from railmpc.models.reduced.period_arcs import PeriodArcs, period_arcs

MAX_DELAYS_S = (300, 600, 900, 1200, 1800)
BUDGET = 5_000_000
MAX_RUNS_BUILT_WHOLE = 1000  # of a period: that takes seconds

# Called while a tier is built, with its maximum delay, the events done and their total.
Progress = Callable[[int, int, int], None]


@dataclass(frozen=True, eq=False, repr=False)
class Tier:
    """The paths along which delays of up to `max_delay_s` seconds can spread, under any orders."""

    max_delay_s: int
    arcs: PeriodArcs
    paths: Paths
    build_s: float
    file: Path | None  # in the cache, unless that cannot be written

    @property
    def size(self) -> int:
        """The number of stored paths."""
        return len(self.paths.tree)

    def __repr__(self) -> str:
        return f"<Tier of {minutes(self.max_delay_s)}: {self.size:,} paths>"


@dataclass(frozen=True, eq=False, repr=False)
class Bank:
    """A network's default tiers, smallest first, as far as they stay within the budget."""

    network: Network
    tiers: tuple[Tier, ...]

    @property
    def last(self) -> Tier | None:
        """The largest tier."""
        return self.tiers[-1] if self.tiers else None

    @property
    def too_large_s(self) -> int | None:
        """The maximum delay of the first default tier that passed the budget."""
        return next(iter(MAX_DELAYS_S[len(self.tiers) :]), None) if has_tiers(self.network) else None

    def pick(self, max_delay_s: float) -> Tier | None:
        """The smallest tier that covers this delay."""
        return next((tier for tier in self.tiers if tier.max_delay_s >= max_delay_s), None)

    def __repr__(self) -> str:
        return f"<Bank of {self.network.name}: {', '.join(minutes(t.max_delay_s) for t in self.tiers) or 'no tiers'}>"


@lru_cache(maxsize=2)
def has_tiers(network: Network) -> bool:
    """Whether a network's paths can be stored. With other tracks or cancelling, even a run's own arcs may not hold."""
    rules = network.rules
    other_tracks = (rules.uses.options > 1) & (rules.resources.kind[rules.uses.resource] != PLATFORM)
    return not (rules.can_cancel or other_tracks.any())


def require_tiers(network: Network) -> None:
    """Refuse a maximum delay for a network without tiers."""
    if not has_tiers(network):
        raise InputError(f"{network.name} has other tracks or cancelling, and so no tiers: leave out the maximum delay")


def covering(delay_s: int) -> int:
    """The maximum delay of the smallest default tier that covers a delay, or 0 if none does."""
    return next((max_delay_s for max_delay_s in MAX_DELAYS_S if max_delay_s >= delay_s), 0)


def stored_paths(network: Network, max_delay_s: int) -> PathStore:
    """A tier's paths: all of them if it has been built, and otherwise each source's when a step first needs them.

    The paths are the same either way, so no result depends on what the cache holds.
    """
    return _shelf(network).store(max_delay_s)


def prepare_tiers(network: Network, max_delay_s: float | None, progress: Progress | None = None) -> None:
    """Do before the first step what every step of `explicit` needs. Only a small network's tiers are built whole."""
    if has_tiers(network):
        shelf = _shelf(network)
        for one in MAX_DELAYS_S if max_delay_s is None else (round(max_delay_s),):
            if len(network.runs) <= MAX_RUNS_BUILT_WHOLE and shelf.get(one, progress) is None:
                break


def load_bank(network: Network, progress: Progress | None = None) -> Bank:
    """The default tiers of a network, from memory or the cache, or built now.

    While one is built, `progress` gets its maximum delay in seconds, the events done and their total.
    """
    tiers = []
    for max_delay_s in MAX_DELAYS_S if has_tiers(network) else ():
        tier = _shelf(network).get(max_delay_s, progress)
        if tier is None:
            break
        tiers.append(tier)
    return Bank(network, tuple(tiers))


def load_tier(network: Network, max_delay_s: float, progress: Progress | None = None) -> Tier:
    """The tier for one maximum delay in seconds, from memory or the cache, or built now."""
    max_delay_s = whole_seconds("the maximum delay", max_delay_s, 1, MAX_HORIZON_S)
    require_tiers(network)
    tier = _shelf(network).get(max_delay_s, progress)
    if tier is None:
        raise InputError(
            f"the {minutes(max_delay_s)} tier of {network.name} would pass the budget of {BUDGET:,} paths: "
            "take a smaller maximum delay, or leave it out"
        )
    return tier


class _Shelf:
    """The tiers of one set of arcs that this process has met, with `None` for those that passed the budget."""

    def __init__(self, arcs: PeriodArcs, digest: str) -> None:
        self.arcs, self.digest = arcs, digest
        self.tiers: dict[Path, Tier | None] = {}
        self.stores: dict[int, PathStore] = {}

    def get(self, max_delay_s: int, progress: Progress | None = None, build: bool = True) -> Tier | None:
        key = f"{self.digest}-{max_delay_s}-{BUDGET}"
        file = entry_file(key)
        if file not in self.tiers:
            entry, saved = read_entry(key), True
            if entry is None and not build:
                return None
            if entry is None:
                entry = self._build(max_delay_s, progress or (lambda *_: None))
                saved = write_entry(key, entry)
            self.tiers[file] = self._tier(max_delay_s, entry, file if saved else None)
        return self.tiers[file]

    def store(self, max_delay_s: int) -> PathStore:
        """One that has grown past the budget, over a long run, starts again."""
        if max_delay_s not in self.stores or self.stores[max_delay_s].size > BUDGET:
            tier = self.get(max_delay_s, build=False)
            self.stores[max_delay_s] = PathStore(self.arcs, max_delay_s, tier.paths if tier else None)
        return self.stores[max_delay_s]

    def _build(self, max_delay_s: int, progress: Progress) -> dict[str, np.ndarray]:
        """A tier's entry in the cache. One that was given up has no paths, and spares the next process the attempt."""
        events, began = len(self.arcs.earliest), time.perf_counter()
        progress(max_delay_s, 0, events)
        paths = enumerate_paths(self.arcs, max_delay_s, BUDGET, lambda done: progress(max_delay_s, done, events))
        progress(max_delay_s, events, events)
        return {"build_s": np.array(time.perf_counter() - began), **(paths._asdict() if paths else {})}

    def _tier(self, max_delay_s: int, entry: dict[str, np.ndarray], file: Path | None) -> Tier | None:
        if "tree" not in entry:
            return None
        return Tier(max_delay_s, self.arcs, Paths(entry["root"], entry["tree"]), float(entry["build_s"]), file)


_shelves: WeakValueDictionary[str, _Shelf] = WeakValueDictionary()


@lru_cache(maxsize=2)
def _shelf(network: Network) -> _Shelf:
    """Networks with equal arcs share their tiers, whatever their names, weights and prices."""
    arcs = period_arcs(network)
    digest = hashlib.blake2b(repr(STORAGE).encode(), digest_size=16)
    for column in (*arcs[:-1], *arcs.names):
        digest.update(len(column).to_bytes(8, "little") + column.tobytes())
    return _shelves.setdefault(digest.hexdigest(), _Shelf(arcs, digest.hexdigest()))
