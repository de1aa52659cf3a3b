"""Reading `demand.csv`."""

from __future__ import annotations

from collections.abc import Sequence

from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults
from railmpc.models.formats.tables.headers import Column
from railmpc.models.formats.tables.tables import read_table
from railmpc.models.railway.description import Demand


def read_demand(text: str, faults: Faults, columns: Sequence[Column]) -> tuple[Demand, ...]:
    """The rows of a table of demand."""
    demand = []
    for row in read_table(text, columns, faults):
        if not row.sound:
            continue
        one = Demand(*row.values)
        if one.start is not None and one.end is not None and one.end < one.start:
            cause = f"it ends at {clock(one.end)}, before it starts at {clock(one.start)}"
            faults.add(row.number, f"{cause}; times count on past midnight, so 1:00 of the next day is 25:00")
        demand.append(one)
    faults.raise_any()
    return tuple(demand)
