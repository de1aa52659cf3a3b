"""Another future for a day that has been played up to now. It depends on that past and a seed, and on nothing else."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.control import NOT_YET, Extras
from railmpc.models.railway.incidents import Incident
from railmpc.simulator.disturbances import draw_attempts, draw_errors
from railmpc.simulator.realisation import Realisation
from railmpc.simulator.traffic import Traffic

_RUN = Extras._fields.index("run")
_ATTEMPTS = (range(1), range(1, 16), range(16, 256), range(256, 4096))  # most runs need only the first


def another_future(traffic: Traffic, seed: int) -> Realisation:
    """A day in which all until now happens as it did, and the rest is drawn from `seed`."""
    day = traffic.day
    extras, points = _disturbances(traffic, seed)
    errors = np.where(traffic.times == NOT_YET, draw_errors(day.network, day.runs, seed), day.errors)
    incidents = tuple(_incidents(traffic))
    return replace(day, seed=int(seed), extras=extras, points=points, errors=errors, incidents=incidents)


def _disturbances(traffic: Traffic, seed: int) -> tuple[Extras, Ints]:
    """The extras, and the points at which runs are struck.

    A disturbance that is over stays, also one of 0 s. Any other is drawn again and again until it fits what has been
    seen: one that lasts is at least as long as it has lasted, and a running train is not struck where it has already
    been. That is the distribution given the past. If no attempt fits, as with the delays of a file, it ends now.
    """
    day, now = traffic.day, traffic.now
    true, since = np.array(day.extras), now - traffic.struck
    struck, arrived = since > 0, traffic.arrival != NOT_YET
    to_draw = since <= true
    to_draw[_RUN] &= ~arrived
    least = np.where(struck, since, 0)
    driven_s = np.where((traffic.departure != NOT_YET) & ~struck[_RUN], now - traffic.departure, 0)
    extras, points = np.where(to_draw, least, true), np.where(struck[_RUN], day.points, 0)
    for attempts in _ATTEMPTS:
        runs = np.flatnonzero(to_draw.any(axis=0))
        drawn, point = draw_attempts(day.network, day.sources, day.runs.start + runs, seed, attempts)
        fits = to_draw[:, runs, None] & (drawn >= least[:, runs, None])
        fits[_RUN] &= (drawn[_RUN] == 0) | (point >= driven_s[runs, None])
        kind, place = np.nonzero(fits.any(axis=2))
        attempt, run = fits[kind, place].argmax(axis=1), runs[place]
        extras[kind, run], to_draw[kind, run] = drawn[kind, place, attempt], False
        ahead = (kind == _RUN) & ~struck[_RUN, run]
        points[run[ahead]] = point[place, attempt][ahead]
    return Extras(*extras), points


def _incidents(traffic: Traffic) -> Iterator[tuple[Incident, Ints]]:
    """Each as it is known. One that began unnoticed has shaped the past, so it stays, and ends now."""
    now = traffic.now
    for incident, uses in traffic.day.incidents:
        if incident.is_known_at(now):
            yield incident.as_known_at(now), uses
        elif incident.start_s < now:
            lasted_s = min(incident.duration_s, now - incident.start_s)
            yield replace(incident, duration_s=lasted_s, announced_s=None, known_from_s=now + 1), uses
