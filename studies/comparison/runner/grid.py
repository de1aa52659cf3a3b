"""The runs of a study: controllers × seeds × networks × swept settings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import chain, islice, product
from numbers import Integral, Real
from typing import Any

import numpy as np

from railmpc.models.errors import InputError
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.network import Network
from railmpc.simulator.realisation import draw_day
from railmpc.studies.comparison.runner.trials import Stage
from railmpc.studies.planning.changes import Variant, variant_network
from railmpc.studies.planning.common_random_numbers import what_strikes
from railmpc.studies.planning.conflicts import created_conflicts
from railmpc.studies.planning.objective import Objective, under, weighed_alike
from railmpc.studies.scenario.setups import Setup, can_vary, unique, varied

MAX_STUDY_RUNS = 100_000
MAX_STUDY_EVENTS = 1_000_000_000  # at four bytes each
_MOST_SHOWN = 8


def axes_of(setup: Setup) -> dict[str, list[Any]]:
    """The checked values along each dimension of the study."""
    given = range(setup.seeds) if isinstance(setup.seeds, Integral) else setup.seeds
    if not isinstance(given, Iterable):
        raise InputError(f"seeds is a count, such as 20, or a list of seeds, not {given!r}")
    seeds = list(islice(given, MAX_STUDY_RUNS + 1))
    axes: dict[str, Any] = {
        "controller": setup.controllers,
        "seed": seeds,
        **({"network": [setup.network.name, *setup.variants]} if setup.variants else {}),
        **checked_sweep(setup, setup.sweep),
    }
    if math.prod(map(len, axes.values())) > MAX_STUDY_RUNS:
        raise InputError(f"a study is limited to {MAX_STUDY_RUNS:,} runs: take fewer seeds or swept values")
    for seed in axes["seed"]:
        if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
            raise InputError(f"a seed is a whole number from 0 to 2**63 - 1, not {seed!r}")
    return {name: unique(name, values) for name, values in axes.items()}


def checked_sweep(setup: Setup, sweep: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Refuse a sweep that would change nothing, or that holds a value which its setting cannot take."""
    checked = {}
    for setting, values in sweep.items():
        if not can_vary(setup, setting):
            raise InputError(
                f"cannot sweep {setting!r}: none of the controllers, disturbances, incidents and changes has that "
                "setting; try one such as share, hours, horizon_s or duration_s"
            )
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str | dict) else [None]
        listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
        if not any(all(isinstance(value, kind) for value in listed) for kind in (Real, str)):
            raise InputError(f"the sweep of {setting} needs a list of numbers or a list of names, not {values!r}")
        for value in unique(f"value of {setting}", listed):
            varied(setup, setting, value)
        checked[setting] = listed
    return checked


def swept_points(setup: Setup, axes: Mapping[str, list[Any]]) -> Iterator[tuple[str, Setup]]:
    """Each combination of swept values: in words, and as the setup that has them."""
    for values in product(*(axes[setting] for setting in setup.sweep)):
        point, words = setup, ""
        for setting, value in zip(setup.sweep, values, strict=True):
            point, words = varied(point, setting, value), f"{words}, {setting} = {value}"
        yield words, point


def stages_of(swept: Iterable[tuple[str, Setup]], runs_of_each: int) -> list[list[Stage]]:
    """For each network, a checked stage for each of the `swept_points`. Each is to be played `runs_of_each` times.

    A stage that cannot be played gets a `refusal`. It is an error only if that holds for a network at every point.
    """
    points, refusals, apply = [], defaultdict(list), cache(_played_network)
    for where, point in swept:
        stages = [first := _first_stage(point, apply)]
        stages += [_other_stage(first, point, label, apply) for label in point.variants]
        points.append(stages)
        for label, stage in zip(["", *point.variants], stages, strict=True):
            heading = f"{label}{where}".removeprefix(", ")
            refusals[label].append(stage.refusal and f"{heading}: " * bool(heading) + stage.refusal)
    hopeless = {label: causes for label, causes in refusals.items() if all(causes)}
    if refused := hopeless.get("") or list(chain(*hopeless.values())):
        raise InputError(
            "\n".join(refused[:_MOST_SHOWN])
            + f"\nand {len(refused) - _MOST_SHOWN:,} more" * (len(refused) > _MOST_SHOWN)
        )
    events = sum(2 * len(stage.serials) for stage in chain(*points) if not stage.refusal) * runs_of_each
    if events > MAX_STUDY_EVENTS:
        raise InputError(
            f"this study has {events:,} departures and arrivals, and the limit is {MAX_STUDY_EVENTS:,}: "
            "take fewer hours, or split the seeds over several studies"
        )
    return [list(stages) for stages in zip(*points, strict=True)]


def _played_network(network: Network, variant: Variant, objective: Objective | None) -> Network:
    if objective and variant:
        return weighed_alike(variant_network(network, variant), objective)
    return under(objective, variant_network(network, variant))


_Apply = Callable[[Network, Variant, Objective | None], Network]  # the same, but it keeps what it has made


def _first_stage(point: Setup, apply: _Apply) -> Stage:
    network = apply(point.network, (), point.objective)
    first = network if point.variants else None
    stage = Stage(network, point.disturbances, point.incidents, point.hours, point.start_s, point.reports, first)
    try:
        _check(stage)
    except InputError as error:
        return replace(stage, refusal=str(error))
    return stage


def _other_stage(first: Stage, point: Setup, label: str, apply: _Apply) -> Stage:
    variant = point.variants[label]
    stage = replace(first, changes="" if isinstance(variant, Network) else "; ".join(map(str, variant)))
    if first.refusal:  # there is nothing to compare it with
        return stage
    try:
        network = apply(point.network, variant, point.objective)
        stage = replace(stage, network=network, conflicts=tuple(created_conflicts(network, first.network)))
        _require_comparable(stage, first)
        disturbances, incidents, left_out = what_strikes(network, first.disturbances, first.incidents)
        stage = replace(stage, disturbances=disturbances, incidents=incidents, left_out=left_out)
        _check(stage)
    except InputError as error:
        return replace(stage, refusal=str(error).removeprefix(f"{label}: "))
    return stage


def _require_comparable(stage: Stage, first: Stage) -> None:
    if first.hours is None and stage.network.period_s != first.network.period_s:
        raise InputError(f"its period is not that of {first.network.name}, so say how many hours to play of both")
    try:
        require_playable(stage.network)
    except InputError:
        if not (stage.changes and stage.conflicts):
            raise
        # The usual advice is to run `railmpc check`, but this network has no files.
        raise InputError(
            "it cannot be played, since in timetable order its trains would block each other for ever. Take "
            f"another amount, or add a change that makes room. Its new conflicts ({len(stage.conflicts):,}) begin with"
            + "".join(f"\n  {conflict}" for conflict in stage.conflicts[:4])
        ) from None


def _check(stage: Stage) -> None:
    """Refuse now what a worker would refuse later."""
    draw_day(stage.network, stage.disturbances, stage.hours, stage.start_s, 0, stage.incidents)
