"""The typical value of a time for each section and train, from few and untidy samples."""

from __future__ import annotations

import pandas as pd

SECTION = ["origin", "destination"]
LEVELS: tuple[list[str], ...] = ([], SECTION, [*SECTION, "planned_s"], [*SECTION, "planned_s", "train"])
_FEWEST = 3
_PRIOR_SAMPLES = 4


def centres(keys: pd.DataFrame, values: pd.Series, resolution_s: int) -> pd.DataFrame:
    """For each row, the centre of the `values` that are not NaN, with a column for each of the `LEVELS`.

    Each level corrects the one above by the centre of what that leaves, the more so the more samples it has. A centre
    is the median, moved by the mean of the deviations up to the usual scatter. So long delays do not count, and
    times in whole minutes still give a centre between two minutes.
    """
    groups = [keys.groupby(level, sort=False).ngroup() if level else pd.Series(0, keys.index) for level in LEVELS]
    deviation = (values - values.groupby(groups[2]).transform("median")).abs().dropna()
    scatter_s = max(2 * deviation.median() if len(deviation) else 0, resolution_s - 1)
    centre, found = pd.Series(0.0, keys.index), {}
    for level, group in enumerate(groups):
        rest = values - centre
        # Without scatter, all samples that were not disturbed are equal, and the others are longer.
        median = rest.groupby(group).transform("quantile", 0.5 if scatter_s else 0.25)
        samples = rest.groupby(group).transform("count")
        shift = median + (rest - median).clip(-scatter_s, scatter_s).groupby(group).transform("mean")
        trust = samples / (samples + _PRIOR_SAMPLES) * (samples >= _FEWEST) if scatter_s else samples > 2 * _FEWEST
        found[level] = centre = centre + (shift * trust).fillna(0)
    return pd.DataFrame(found)
