"""The passengers' part of a log."""

from __future__ import annotations

from typing import Any

import numpy as np

from railmpc.models.arrays import Bools, Floats
from railmpc.models.passengers.delay import PassengerDelay, passenger_delay
from railmpc.simulator.realisation import Realisation


def passengers_of(
    day: Realisation, times: Floats, cancelled: Bools, uncontrolled: Floats
) -> tuple[dict[str, Any], dict[str, float]]:
    """The values of `PASSENGER_VARIABLES`, with `passenger_load` by run of the day, and the attributes."""

    def travelled(times: Floats, cancelled: Bools) -> PassengerDelay:
        return passenger_delay(day.network, day.runs, times, cancelled, day.extras.transfer)

    actual = travelled(times, cancelled)
    twin = actual if uncontrolled is times else travelled(uncontrolled, np.zeros_like(cancelled))
    values = {"passenger_load": actual.load} | {
        f"missed_{name}": column for name, column in actual.missed._asdict().items()
    }
    return values, {
        "passengers": actual.passengers,
        "passenger_delay": actual.mean_s,
        "missed_changes": float(actual.missed.passengers.sum()),
        "stranded": actual.stranded,
        "uncontrolled_passenger_delay": twin.mean_s,
        "uncontrolled_missed_changes": float(twin.missed.passengers.sum()),
    }
