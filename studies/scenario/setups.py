"""The settings of a run or a study in one value, and changing one of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from railmpc.models.errors import InputError
from railmpc.models.formats.network.columns import SETTINGS
from railmpc.models.formats.network.folders import load_network
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.railway.control import Controller
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.simulator.disturbances import Disturbance, Source, Weibull
from railmpc.simulator.reports import Reports
from railmpc.studies.comparison.measures import OwnMeasure
from railmpc.studies.planning.changes import AMOUNTS, Variant, checked_network
from railmpc.studies.planning.objective import Objective, under
from railmpc.studies.scenario.controllers import has_setting, make_controller, with_setting

SEEDS = 8
RIVALS = ("timetable", "fcfs", "mpc")
_OF_THE_NETWORK = SETTINGS.keys() - {"format", "name", "period_s", "early_arrival", "timezone"}
_OF_DISTURBANCES = ("share", "scale_s", "shape", "cutoff_s")
_OF_INCIDENTS = ("duration_s", "announced_s", "known_from_s", "extra_s")
_OF_REPORTS = ("lag_s", "noise_s")


@dataclass(frozen=True, eq=False)
class Setup:
    """The fields of a `Scenario`, which adds what users can do with them."""

    network: Network = field(default_factory=load_network)
    disturbances: tuple[Source, ...] = (Weibull(),)
    incidents: tuple[Incident, ...] = ()
    hours: float | None = None
    start_s: int = 0
    controller: Controller = field(default_factory=lambda: make_controller("mpc"))
    seed: int = 0
    controllers: Mapping[str, Controller] = field(default_factory=lambda: {n: make_controller(n) for n in RIVALS})
    seeds: int | Sequence[int] = SEEDS
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    _: KW_ONLY
    reports: Reports = field(default_factory=Reports)
    variants: Mapping[str, Variant] = field(default_factory=dict)
    measures: Mapping[str, OwnMeasure] = field(default_factory=dict)
    objective: Objective | None = None  # applied to each network as it is played, after its changes and swept settings

    @cached_property
    def played_network(self) -> Network:
        """`network` under the `objective`."""
        return under(self.objective, self.network)


_Setup = TypeVar("_Setup", bound=Setup)


def varied(setup: _Setup, setting: str, value: Any) -> _Setup:
    """A copy in which everything that has this setting has this value."""
    if setting in ("hours", "start_s", "seed", "seeds"):
        return replace(setup, **{setting: value})
    if setting in _OF_THE_NETWORK:

        def changed(network: Network) -> Network:
            return checked_network(replace(network, **{setting: value}))

        variants = {label: changed(one) if isinstance(one, Network) else one for label, one in setup.variants.items()}
        return replace(setup, network=changed(setup.network), variants=variants)
    if _is_amount(setup, setting):
        variants = {
            label: one if isinstance(one, Network) else _replaced(one, setting, value)
            for label, one in setup.variants.items()
        }
        return replace(setup, variants=variants)
    if setting in _OF_DISTURBANCES:
        sources = setup.disturbances
        if setting == "share" and not any(isinstance(source, Weibull | Disturbance) for source in sources):
            sources = (*sources, Weibull())
        return replace(setup, disturbances=_replaced(sources, setting, value))
    if setting in _OF_REPORTS and not any(has_setting(one, setting) for one in _controllers(setup)):
        return replace(setup, reports=replace(setup.reports, **{setting: value}))
    if setting == "known_from":  # as a scenario file writes it
        setting, value = "known_from_s", parse_clock(value)
    if setting in _OF_INCIDENTS:
        return replace(setup, incidents=_replaced(setup.incidents, setting, value))
    controllers = {name: with_setting(one, setting, value) for name, one in setup.controllers.items()}
    return replace(setup, controller=with_setting(setup.controller, setting, value), controllers=controllers)


def can_vary(setup: Setup, setting: str) -> bool:
    """Whether sweeping this setting would change anything in a study."""
    if setting in ("hours", "start_s", "share", *_OF_THE_NETWORK, *_OF_REPORTS) or _is_amount(setup, setting):
        return True
    if setting == "known_from":
        return bool(setup.incidents)
    if setting in _OF_DISTURBANCES + _OF_INCIDENTS:
        return any(hasattr(part, setting) for part in (*setup.disturbances, *setup.incidents))
    return setting not in ("seed", "seeds") and any(has_setting(one, setting) for one in setup.controllers.values())


def unique(what: str, values: Iterable[Any]) -> list[Any]:
    """The values along one dimension of a study: at least one, and none twice."""
    listed, seen = list(values), set()
    if not listed:
        raise InputError(f"a study needs at least one {what}")
    for value in listed:
        if value in seen:
            raise InputError(f"the {what} {value!r} is given twice; keep one")
        seen.add(value)
    return listed


def _controllers(setup: Setup) -> tuple[Controller, ...]:
    return (setup.controller, *setup.controllers.values())


def _is_amount(setup: Setup, setting: str) -> bool:
    """Whether this is the amount of one of the variants' changes."""
    changes = (change for one in setup.variants.values() if not isinstance(one, Network) for change in one)
    return setting in AMOUNTS and any(hasattr(change, setting) for change in changes)


def _replaced(parts: tuple[Any, ...], setting: str, value: Any) -> tuple[Any, ...]:
    return tuple(replace(part, **{setting: value}) if hasattr(part, setting) else part for part in parts)
