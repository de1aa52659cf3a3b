"""Adjusting the direct estimates until whole simulated days have the observed delays.

Real trains leave early, make up time when they are late, and are timed with errors. The model does none of this, so
estimates that are right for each run can still add up to the wrong delays.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from railmpc.models.arrays import Floats, Ints
from railmpc.models.railway.network import Network
from railmpc.mpc import FCFS
from railmpc.simulator.disturbances import MOST_DAY_SPREAD, day_factor
from railmpc.studies.calibration.agreement import daily_means, shares_within
from railmpc.studies.calibration.fit.primary import Primary
from railmpc.studies.calibration.fit.quick_days import FixedOrderGraph, lay_out, play_days
from railmpc.studies.calibration.matching import Days, compared_arrivals, stops_at, swapped_share
from railmpc.studies.calibration.table import Observed

FEWEST_DAYS = 4  # to tell how much days differ
_RUNS_PLAYED = 300_000  # in one trial
_NEAR_ENOUGH, _BY_CHANCE = 1.0, 2.5  # points of gap
_HARDLY_EVER = 0.0005  # the share of runs out of order up to which a railway keeps timetable order
_STEPS = np.array([0.02, 0.1, 0.1, 0.1, 0.1])  # of an adjustment: enough to move some arrivals across a minute


class Adjustment(NamedTuple):
    """All are 0 for the direct estimates."""

    run_time: float = 0  # minutes added to a run of the usual length, and in proportion to the others
    run_share: float = 0  # this and the next two are logarithms of factors
    dwell_share: float = 0
    scale: float = 0
    day_spread: float = 0


class Calibrated(NamedTuple):
    """The adjusted estimates, and the gap that the quick days leave."""

    primary: Primary
    adjustment: Adjustment
    controller: str
    gap: float


class _Misses(NamedTuple):
    """Simulated against real: the difference in `shares_within`, and the logarithms of two ratios."""

    shares: Floats
    mean: float
    spread: float  # of the daily means


def calibrate(network: Network, observed: Observed, days: Days, primary: Primary) -> Calibrated:
    """Choose the controller that reorders as the railway did, and adjust no more than the delays call for."""
    trials = _Trials.of(network, days, primary)
    reordered = (
        swapped_share(np.where(days.estimated & days.passing, np.nan, days.left), network.runs.track[days.row])
        > _HARDLY_EVER
    )
    controller = "fcfs" if reordered else "timetable"
    real = shares_within(observed.arrivals.delay.to_numpy())
    real_mean, means = observed.arrivals.delay.clip(lower=0).mean(), daily_means(observed.arrivals, observed.whole_days)
    days_differ = len(means) >= FEWEST_DAYS

    compared = compared_arrivals(observed, network)[days.row]

    @cache
    def misses(adjustment: Adjustment) -> _Misses:
        delays = (trials.play(adjustment, controller)[:, 1::2] - trials.layout.due_in)[:, compared]
        played = np.maximum(delays, 0).mean(axis=1)
        spread = np.log((played.std() + 1) / (means.std() + 1)) if days_differ else 0
        return _Misses(shares_within(delays) - real, np.log((played.mean() + 1) / (real_mean + 1)), spread)

    def with_spread(start: Adjustment) -> Adjustment:
        if misses(start).spread > -np.log(1.2):
            return start
        return start._replace(day_spread=_root(lambda s: misses(start._replace(day_spread=s)).spread, 0, 1.6, 5))

    adjustment = with_spread(Adjustment())
    # Exact times give direct estimates without bias, so a small miss is chance, and chasing it would spoil them.
    if np.abs(misses(adjustment).shares).max() > (_BY_CHANCE if observed.resolution_s == 1 else _NEAR_ENOUGH):
        # On a tight timetable a few seconds a run decide whether delays grow or fade, so that is settled first.
        run_time = _root(lambda minutes: -misses(Adjustment(minutes)).shares[:2].sum(), -1.5, 1.5, 8)
        adjustment = _least(misses, with_spread(Adjustment(run_time)), len(Adjustment._fields) - (not days_differ))
    gap = float(np.abs(misses(adjustment).shares).max())
    return Calibrated(_adjusted(primary, adjustment), adjustment, controller, gap)


def _root(rising: Callable[[float], float], low: float, high: float, halvings: int) -> float:
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


def _least(misses: Callable[[Adjustment], _Misses], start: Adjustment, free: int) -> Adjustment:
    """The adjustment with the least squared misses, if only so many of its fields may change."""

    def adjustment(steps: Floats) -> Adjustment:
        return Adjustment(*(start[:free] + (steps - 1) * _STEPS[:free]).tolist())

    def misfit(steps: Floats) -> Floats:
        tried = adjustment(steps)
        shares, mean, spread = misses(tried._replace(day_spread=abs(tried.day_spread)))
        # The last terms keep the disturbances near their direct estimates, where the delays leave a choice.
        return np.array([*shares, 10 * mean, 10 * spread, tried.run_share, tried.dwell_share, tried.scale])

    def slopes(steps: Floats) -> Floats:
        return np.transpose([misfit(steps + one) - misfit(steps) for one in np.eye(free)])

    # The search counts in `_STEPS` from 1, since SciPy sizes its first move by the start.
    found = adjustment(optimize.least_squares(misfit, np.ones(free), slopes, ftol=0.005, xtol=0.005, max_nfev=20).x)
    return found._replace(day_spread=min(abs(found.day_spread), MOST_DAY_SPREAD))


def _adjusted(primary: Primary, by: Adjustment) -> Primary:
    losses = dict(primary.losses)
    for kind, share in (("run", by.run_share), ("dwell", by.dwell_share)):
        loss = losses[kind]
        losses[kind] = loss._replace(share=min(1, loss.share * np.exp(share)), scale_s=loss.scale_s * np.exp(by.scale))
    run_s = primary.run_s * max(0.5, 1 + 60 * by.run_time / max(60, primary.run_s.mean()))
    return Primary(run_s, primary.dwell_s, losses)


@dataclass(frozen=True, eq=False)
class _Trials:
    """Days whose luck is drawn once, so that two trials differ only by their adjustments."""

    layout: FixedOrderGraph
    primary: Primary
    luck: dict[str, tuple[Floats, Floats]]  # of each kind, day and run: whether it is struck, and how hard

    @classmethod
    def of(cls, network: Network, days: Days, primary: Primary) -> _Trials:
        size = (int(np.clip(_RUNS_PLAYED // len(days.row), 21, 2000)), len(days.row))
        first, random = network.runs.previous[days.row] == 0, np.random.default_rng(0)
        luck = {}
        for kind, exposed in (("origin", first), ("run", True), ("dwell", ~first & stops_at(network)[0][days.row])):
            struck = np.where(exposed, random.random(size), np.inf)
            luck[kind] = struck, random.weibull(primary.losses[kind].shape, size)
        return cls(lay_out(network, days.serials), primary, luck)

    def play(self, adjustment: Adjustment, controller: str) -> Ints:
        tried, lost = _adjusted(self.primary, adjustment), {}
        for kind, (struck, size) in self.luck.items():
            loss = tried.losses[kind]
            factor = np.array([day_factor(adjustment.day_spread, seed) for seed in range(len(struck))])
            lost[kind] = np.minimum(size * loss.scale_s, loss.cutoff_s) * (struck < loss.share * factor[:, None])
        times = (lost["origin"], tried.run_s.round() + lost["run"], tried.dwell_s.round() + lost["dwell"])
        start_s, run_s, dwell_s = (np.rint(seconds).astype(np.int64) for seconds in times)
        return play_days(self.layout, start_s, run_s, dwell_s, FCFS.transfer_wait_s if controller == "fcfs" else -1)
