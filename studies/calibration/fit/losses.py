"""The Weibull disturbance behind a sample of process times, by maximum likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, special

from railmpc.models.arrays import Floats

FEWEST_SAMPLES = 30
_SHAPES = (0.3, 3.0)
_MOST_S = 3 * 3600
_LEAST_S = -600
_STRAY = 1e-7  # the chance in each second of a sample that the model does not explain
_WORTH_A_PARAMETER = 5  # in log-likelihood


class Loss(NamedTuple):
    """A `share` of the processes lose a Weibull time, on top of a minimum that is `offset_s` from the centre."""

    share: float
    scale_s: float
    shape: float
    cutoff_s: int
    offset_s: float
    samples: int

    def mean_s(self) -> float:
        """The time lost, over all processes."""
        return self.share * float(np.exp(-((np.arange(0.5, self.cutoff_s) / self.scale_s) ** self.shape)).sum())


def fit_loss(deviations: Floats, resolution_s: int, *, from_schedule: bool = False) -> Loss:
    """Explain times less their centres as an offset, plus normal noise, plus now and then a Weibull loss.

    The noise stands for rounding and for errors of measurement, which are no delay. A departure's delay is counted
    `from_schedule`, so it has no offset, and only rounding for noise.
    """
    step_s = 1 if resolution_s == 1 else resolution_s / 6
    rounding_s = 0.4 * resolution_s if resolution_s > 1 else 0.2
    deviations = np.clip(deviations, _LEAST_S, _MOST_S)
    large = np.sort(deviations[deviations > resolution_s / 2])
    if len(deviations) < FEWEST_SAMPLES or len(large) < 5:
        return Loss(0, 60, 1, 0, 0, len(deviations))
    seconds = np.arange(_LEAST_S, max(large[-1], -_LEAST_S) - _LEAST_S, step_s)
    counts = np.bincount(np.rint((deviations - _LEAST_S) / step_s).astype(int), minlength=len(seconds))
    noise_s = max(rounding_s, float(np.median(np.abs(deviations))))

    def loss_at(x: Floats, cutoff_s: float) -> tuple[Loss, float]:
        shape = _SHAPES[0] + (_SHAPES[1] - _SHAPES[0]) * special.expit(x[2])
        offset_s, spread_s = (0, rounding_s) if from_schedule else (x[3] * noise_s, rounding_s + abs(x[4]) * noise_s)
        # Losses far below the noise cannot be told from it.
        scale_s = resolution_s / 4 + np.exp(min(x[1], 12))
        return Loss(
            special.expit(x[0]), scale_s, shape, round(cutoff_s - offset_s), offset_s, len(deviations)
        ), spread_s

    def misfit(x: Floats, cutoff_s: float) -> float:
        loss, spread_s = loss_at(x, cutoff_s)
        only_rounded = from_schedule and resolution_s > 1
        chances = _rounded(loss, seconds, resolution_s) if only_rounded else _chances(loss, spread_s, seconds, step_s)
        return -float(counts @ np.log(chances + _STRAY * step_s))

    def best_with(cutoff_s: float) -> tuple[float, Loss]:
        start = np.array([-1.5, np.log(large.mean()), -1, 0, 0][: 3 if from_schedule else 5])
        simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01}
        found = optimize.minimize(misfit, start, (cutoff_s,), "Nelder-Mead", options=options)
        return found.fun, loss_at(found.x, cutoff_s)[0]

    # Losses that were clipped pile up at their cut-off. Otherwise the largest one seen serves as the cut-off.
    top = large[-max(3, len(large) // 10) :]
    pile = large[abs(large - np.median(top)) <= resolution_s]
    free_misfit, free = best_with(large[-1])
    piled_misfit, piled = best_with(float(np.mean(pile if len(pile) else top)))
    return piled if piled_misfit < free_misfit - _WORTH_A_PARAMETER and pile.size > top.size / 2 else free


def _at_most(loss: Loss, seconds: Floats) -> Floats:
    """The chance that a process loses no more than this."""
    longer = np.exp(-((np.maximum(seconds, 0) / loss.scale_s) ** loss.shape)) * (seconds < loss.cutoff_s)
    return (1 - loss.share * longer) * (seconds >= 0)


def _rounded(loss: Loss, seconds: Floats, resolution_s: int) -> Floats:
    """The chance of a loss that rounds to each of `seconds`."""
    return _at_most(loss, seconds + resolution_s / 2) - _at_most(loss, seconds - resolution_s / 2)


def _chances(loss: Loss, spread_s: float, seconds: Floats, step_s: float) -> Floats:
    """The chance of each of `seconds`: the loss, convolved with the noise about the offset."""
    lost = np.diff(_at_most(loss, seconds - seconds[0] + step_s / 2), prepend=0)
    noise = np.diff(special.ndtr((seconds + step_s / 2 - loss.offset_s) / spread_s), prepend=0)
    size = fft.next_fast_len(2 * len(seconds), real=True)
    return np.maximum(fft.irfft(fft.rfft(lost, size) * fft.rfft(noise, size), size)[: len(seconds)], 0)
