"""The times that trains usually take, for forecasts. A plan uses minimum times, which few trains reach."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from railmpc.models.arrays import Floats
from railmpc.models.diagnostics import Faults
from railmpc.models.formats.tables.cells import Seconds, duration, one_of, spreadsheet_safe, text
from railmpc.models.formats.tables.tables import Column, needed, read_rows, write_table
from railmpc.models.railway.description import Description
from railmpc.studies.calibration.centres import SECTION, centres
from railmpc.studies.calibration.table import MOST_EARLY_S, Observed

FILE = "usual-times.csv"
KINDS = ("run", "dwell", "departure")
_FIELDS = ["kind", "origin", "destination", "planned_s", "train", "usual_s"]
_COLUMNS = (
    needed("kind", one_of(*KINDS)),
    needed("from", text),
    needed("to", text),
    needed("planned_s", duration),
    Column("train", text, default=""),
    needed("usual_s", Seconds(-MOST_EARLY_S)),
)
_OWN_ROW_S = 5  # a train that is nearer than this to its section's time gets no row of its own


@dataclass(frozen=True, eq=False)
class UsualTimes:
    """The usual running time, the usual dwell of a late train, and the usual departure delay of a punctual one.

    `rows` has one of each kind for each section and planned time, and more for the trains that differ from it.
    """

    rows: pd.DataFrame

    def of(self, kind: str, runs: pd.DataFrame) -> Floats:
        """The usual time of each run, which has the columns of `Observed.runs`. NaN on a section without rows."""
        wanted = _keys(kind, runs).astype({"origin": object, "destination": object, "train": object})
        rows = self.rows[self.rows.kind == kind].drop_duplicates(_FIELDS[:-1], keep="last")
        own = wanted.merge(rows, "left").usual_s.to_numpy()
        shared = rows[rows.train == ""].drop(columns="train").sort_values("planned_s")
        in_order = wanted.reset_index(drop=True).sort_values("planned_s")
        nearest = pd.merge_asof(in_order, shared, on="planned_s", by=SECTION, direction="nearest")
        return np.where(np.isnan(own), nearest.usual_s.to_numpy()[np.argsort(in_order.index)], own)

    def text(self) -> str:
        """As the file in a network's folder."""
        rows = self.rows.sort_values(_FIELDS).itertuples(index=False)
        cells = ([spreadsheet_safe(cell) if isinstance(cell, str) else f"{cell:.0f}" for cell in row] for row in rows)
        return write_table([column.name for column in _COLUMNS], cells)


def fit_usual_times(observed: Observed, parts: pd.DataFrame) -> UsualTimes:
    """Estimate them from all trains, held up or not, since a forecast is for all.

    The `parts` of runs that pass stations get rows too, since a forecast on the network goes from one to the next.
    """
    runs, step_s = pd.concat([observed.runs, parts], ignore_index=True), observed.resolution_s
    planned_run, short_dwell = (
        runs.due_in - runs.due_out,
        (runs.due_out - runs.due_before).clip(0, Description.min_dwell_s),
    )
    late = runs.came >= np.maximum(runs.due_before, runs.due_out - Description.min_dwell_s)
    run = _rows("run", runs, runs.arrived - runs.left, planned_run, step_s)
    dwell = _rows("dwell", runs, (runs.left - runs.came).where(late), short_dwell, step_s)
    in_time = runs["first"] | (runs.came + UsualTimes(dwell).of("dwell", runs) <= runs.due_out - step_s / 2)
    departure = _rows("departure", runs, (runs.left - runs.due_out).where(in_time), 0 * planned_run, step_s)
    return UsualTimes(pd.concat([run, dwell, departure], ignore_index=True))


def read_usual_times(folder: Path) -> UsualTimes | None:
    """Those in a network's folder, if it has any."""
    path = folder / FILE
    if not path.is_file():
        return None
    faults = Faults(str(path))
    rows = [row.values for row in read_rows(path, _COLUMNS, faults, "usual-times")]
    faults.raise_any()
    return UsualTimes(_typed(pd.DataFrame(rows, columns=_FIELDS)))


def _keys(kind: str, runs: pd.DataFrame) -> pd.DataFrame:
    planned_s = runs.due_in - runs.due_out if kind == "run" else runs.due_out - runs.due_before
    return runs[[*SECTION, "train"]].assign(planned_s=planned_s.astype(float))


def _rows(kind: str, runs: pd.DataFrame, times: pd.Series, expected: pd.Series, step_s: int) -> pd.DataFrame:
    keys = _keys(kind, runs)
    found = centres(keys, times - expected, step_s).add(expected, axis=0).round()
    found = found.clip(lower=-MOST_EARLY_S if kind == "departure" else 0)
    shared, own = found.iloc[:, -2], found.iloc[:, -1]
    rows = pd.concat([keys.assign(train="", usual_s=shared), keys.assign(usual_s=own)[abs(own - shared) >= _OWN_ROW_S]])
    return _typed(rows.assign(kind=kind)[_FIELDS].drop_duplicates())


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.astype(dict.fromkeys(_FIELDS, object) | {"planned_s": float, "usual_s": float})
