"""How alike two sets of arrival delays are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from railmpc.models.arrays import Bools, Floats, Ints

MINUTES = np.arange(31)


def shares_within(delays: Floats | Ints) -> Floats:
    """The percentage of delays that are at most 0, 1, ... 30 minutes, each rounded to the nearest minute."""
    minutes = np.clip((np.ravel(delays) + 30) // 60, 0, len(MINUTES)).astype(np.int64)
    return 100 * np.bincount(minutes, minlength=len(MINUTES)).cumsum()[: len(MINUTES)] / max(1, minutes.size)


def gap(one: Floats, other: Floats) -> float:
    """The largest difference between their `shares_within`, in percentage points."""
    return float(np.abs(shares_within(one) - shares_within(other)).max())


def daily_means(arrivals: pd.DataFrame, whole_days: Bools | None = None) -> pd.Series:
    """The mean delay of each day, or of each whole one. An early arrival counts as 0."""
    means = arrivals.delay.clip(lower=0).groupby(arrivals.day).mean()
    return means if whole_days is None else means[whole_days[means.index]]
