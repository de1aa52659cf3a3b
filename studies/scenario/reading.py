"""The reader for scenario files."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.formats.tables.cells import Number, Parser, duration, flag, one_of, positive_duration, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.settings import Settings
from railmpc.models.formats.tables.texts import read_text
from railmpc.models.railway.control import Controller
from railmpc.models.railway.delays import read_delays
from railmpc.models.railway.incidents import INCIDENTS
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_DURATION_S
from railmpc.simulator.disturbances import (
    CALLS,
    KINDS,
    MILD,
    MOST_DAY_SPREAD,
    Disturbance,
    Source,
    Weibull,
    draw_extras,
)
from railmpc.simulator.reports import Reports
from railmpc.studies.comparison.measures import OwnMeasure, own_measures
from railmpc.studies.comparison.runner.grid import MAX_STUDY_RUNS, checked_sweep
from railmpc.studies.planning.changes import Change, Variant, free_name
from railmpc.studies.planning.forms import CHANGE, OBJECTIVE, written_change
from railmpc.studies.planning.objective import Objective
from railmpc.studies.scenario.controllers import make_controller
from railmpc.studies.scenario.incident_forms import written_incidents
from railmpc.studies.scenario.scenario import Scenario
from railmpc.studies.scenario.setups import RIVALS, unique, varied

FORMAT = 1
PRESETS = {"stress": (Weibull(),), "mild": MILD}


def _list_of(parser: Parser) -> Parser:
    return lambda value: tuple(map(parser, value if isinstance(value, list) else [value]))


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("must be a table: put its name in [brackets], and its settings on the rows below")
    return value


def _seed(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value < 2**63:
        raise InputError(f"{quoted(value)} is not a whole number from 0 up")
    return value


def _seeds(value: object) -> int | list[int]:
    return (
        unique("seed", map(_seed, value)) if isinstance(value, list) else Number(1, MAX_STUDY_RUNS, whole=True)(value)
    )


_SHARE, _POSITIVE = Number(0, 1), Number(1e-3, 1e6)
_TOP: dict[str, Parser] = {
    "format": Number(1, FORMAT, whole=True),
    "network": text,
    "start": parse_clock,
    "hours": Number(1 / 3600, MAX_DURATION_S / 3600),
    "share": _SHARE,
    "delays": text,
    "preset": one_of(*PRESETS),
    "disturbance": _list_of(_table),
    "incident": _list_of(_table),
    "reports": _table,
    "controller": text,
    "seed": _seed,
    "controllers": lambda value: unique("controller", _list_of(text)(value)),
    "seeds": _seeds,
    "change": _list_of(_table),
    "objective": _table,
    "measures": _list_of(text),
    "settings": _table,
    "sweep": _table,
}
_DISTURBANCE: dict[str, Parser] = {
    "kind": one_of(*KINDS),
    "share": _SHARE,
    "scale_s": _POSITIVE,
    "shape": _POSITIVE,
    "distribution": text,
    "parameters": lambda value: {name: Number(-1e9, 1e9)(number) for name, number in _table(value).items()},
    "cutoff_s": duration,
    "redraw": flag,
    "lines": _list_of(text),
    "stations": _list_of(text),
    "calls": one_of(*CALLS),
    "day_spread": Number(0, MOST_DAY_SPREAD),
    "start": parse_clock,
    "end": parse_clock,
}
_INCIDENT: dict[str, Parser] = {
    "kind": one_of(*INCIDENTS),
    "start": parse_clock,
    "end": parse_clock,
    "duration_s": positive_duration,
    "announced_s": duration,
    "known_from": parse_clock,
    "train": text,
    "cycle": Number(-(10**6), 10**6, whole=True),
    "from": text,
    "to": text,
    "via": _list_of(text),
    "track": text,
    "both_ways": flag,
    "extra_s": positive_duration,
}
_REPORTS: dict[str, Parser] = {"lag_s": duration, "noise_s": duration}
# A file writes clock times.
_IN_PYTHON = {"start": "start_s", "end": "end_s"}


def read_scenario(path: str | os.PathLike[str], network: str | os.PathLike[str] | Network | None = None) -> Scenario:
    """Read and check a scenario file. `network`, a network or its name or folder, replaces the one that it names.

    The name of a preset, `mild` or `stress`, stands for a file that only chooses those disturbances.
    """
    content = f'preset = "{path}"' if is_preset(path) else read_text(Path(path))
    folder, file = Path(path).parent, Settings(content, str(path))
    written = file.top.get("format")
    if isinstance(written, int) and written > FORMAT:
        cause = f"it has format {written}, and this railmpc reads up to {FORMAT}; upgrade railmpc"
        raise file.faults.fatal(file.row_of("format"), cause)
    top = file.parse(file.top, _TOP)
    if not isinstance(network, Network):
        network = _network(file, top.get("network"), folder) if network is None else load_network(network)
    network, objective = _under_objective(file, top, network, folder)
    planned = objective is not None and objective.passengers is True
    scenario = Scenario(
        network,
        _disturbances(file, top, network, folder),
        tuple(chain(*_each(file, top, "incident", _INCIDENT, lambda values: written_incidents(values, network)))),
        **_renamed({key: top[key] for key in ("hours", "start", "seed", "seeds") if key in top}),
        **_controllers(file, top, folder),
        reports=_reports(file, top),
        variants=_variants(file, top, network),
        measures=_measures(file, top, folder),
        objective=objective if planned else None,
        _objective=None if planned else objective,
    )
    file.faults.raise_any()
    if "share" in top:
        scenario = varied(scenario, "share", top["share"])
    sweep: dict[str, list[Any]] = {}
    for setting, values in top.get("sweep", {}).items():
        with _noting(file, file.row_of(setting, file.row_of("sweep") or 0) or file.row_of("sweep")):
            sweep |= checked_sweep(scenario, {setting: values})
    file.faults.raise_any()
    return replace(scenario, sweep=sweep)


def is_preset(path: str | os.PathLike[str]) -> bool:
    """Whether this is the name of a preset. A file of that name goes first."""
    return os.fspath(path) in PRESETS and not os.path.isfile(path)


@contextmanager
def _noting(file: Settings, row: int | None) -> Iterator[None]:
    """Note an error under this row, and read on."""
    try:
        yield
    except InputError as error:
        file.faults.add(row, str(error))


def _renamed(values: Mapping[str, Any]) -> dict[str, Any]:
    return {_IN_PYTHON.get(key, key): value for key, value in values.items()}


def _network(file: Settings, name: str | None, folder: Path) -> Network:
    if name is None:
        return load_network()
    try:
        return load_network(folder / name if os.path.exists(folder / name) else name)
    except InputError as error:
        raise file.faults.fatal(file.row_of("network"), str(error)) from None


def _each(
    file: Settings, top: Mapping[str, Any], key: str, parsers: Mapping[str, Parser], make: Callable[[Any], Any]
) -> list[Any]:
    """What `make` gives for each of the tables `[[key]]`."""
    made, row = [], 0
    for table in top.get(key, ()):
        row = file.row_of(key, row) or row
        values = file.parse(table, parsers, row)
        if len(values) == len(table):
            with _noting(file, row):
                made.append(make(values))
    return made


def _disturbances(file: Settings, top: Mapping[str, Any], network: Network, folder: Path) -> tuple[Source, ...]:
    if not top.keys() & {"preset", "disturbance", "delays"}:
        return (Weibull(),)
    if "share" in top and top.get("disturbance"):
        file.faults.add(file.row_of("share"), "share is for the default disturbance; move it into each [[disturbance]]")
    sources: list[Source] = [*PRESETS.get(top.get("preset", ""), ())]
    sources += _each(file, top, "disturbance", _DISTURBANCE, lambda values: _disturbance(values, network))
    if "delays" in top:
        with _noting(file, file.row_of("delays")):
            sources.append(read_delays(folder / top["delays"], network))
    return tuple(sources)


def _disturbance(values: dict[str, Any], network: Network) -> Source:
    name, settings = values.pop("distribution", "weibull"), _renamed(values)
    source: Source
    if name.casefold() == "weibull":
        if "parameters" in settings:
            raise InputError("parameters go with a SciPy distribution; for the Weibull, set scale_s and shape")
        source = Weibull(**settings)
    elif settings.keys() & {"scale_s", "shape"}:
        raise InputError(f"scale_s and shape are the Weibull's; for {quoted(name)}, write parameters = {{scale = 120}}")
    else:
        source = Disturbance(_distribution(name, settings.pop("parameters", {})), **settings)
    draw_extras(network, source, range(0))  # finds misspelt lines and stations while the row is still known
    return source


def _distribution(name: str, parameters: Mapping[str, float]) -> Any:
    from scipy import stats

    known = {key: one for key, one in vars(stats).items() if isinstance(one, stats.rv_continuous | stats.rv_discrete)}
    if name not in known:
        raise InputError(f"scipy.stats has no distribution {quoted(name)}{suggest(name, ['weibull', *known])}")
    takes = ", ".join(filter(None, (known[name].shapes, "loc", "scale" * isinstance(known[name], stats.rv_continuous))))
    try:
        frozen = known[name](**parameters)
        if parameters and frozen.support()[0] < frozen.support()[1]:
            return frozen
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} needs parameters = {{...}} with valid values, in seconds; it takes {takes}")


def _reports(file: Settings, top: Mapping[str, Any]) -> Reports:
    row = file.row_of("reports")
    with _noting(file, row):
        return Reports(**file.parse(top.get("reports", {}), _REPORTS, row or 0))
    return Reports()


def _under_objective(
    file: Settings, top: Mapping[str, Any], network: Network, folder: Path
) -> tuple[Network, Objective | None]:
    """The network with the weights of `[objective]`, and that objective. Weights from the demand are set later."""
    row = file.row_of("objective")
    values = file.parse(top.get("objective", {}), OBJECTIVE, row or 0)
    if isinstance(values.get("passengers"), str):
        values["passengers"] = folder / values["passengers"]
    if values:
        with _noting(file, row):
            objective = Objective(**values)
            weighed = objective.apply(network)
            return network if objective.passengers is True else weighed, objective
    return network, None


def _variants(file: Settings, top: Mapping[str, Any], network: Network) -> dict[str, Variant]:
    """Each `[[change]]` is a variant of its own, unless several give one name as their `variant`."""
    changes: dict[str, tuple[Change, ...]] = {}
    so_far: dict[str, Network] = {}

    def add(values: dict[str, Any]) -> None:
        label = values.pop("variant", None)
        if label == network.name:
            raise InputError(f"{quoted(label)} is the name of the network itself; give the variant another")
        change = written_change(values)
        label = label or free_name(change.label, [network.name, *changes])
        so_far[label] = change.apply(so_far.get(label, network))  # finds misspelt names while the row is still known
        changes[label] = (*changes.get(label, ()), change)

    _each(file, top, "change", CHANGE, add)
    return dict(changes)


def _measures(file: Settings, top: Mapping[str, Any], folder: Path) -> dict[str, OwnMeasure]:
    with _noting(file, file.row_of("measures")):
        return own_measures(top.get("measures", ()), folder)
    return {}


def _controllers(file: Settings, top: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The fields of a `Scenario` that hold controllers."""
    tables, chosen, rivals = top.get("settings", {}), top.get("controller", "mpc"), top.get("controllers", RIVALS)
    named: dict[str, Controller] = {}
    row = 0
    for name, table in tables.items():
        row = file.row_of("settings", row) or row
        with _noting(file, row):
            if not isinstance(table, dict):
                raise InputError(f"say whose setting {quoted(name)} is: open its table as [settings.mpc]")
            own = {key: value for key, value in table.items() if key != "controller"}
            named[name] = make_controller(text(table.get("controller", name)), own, folder)
    for key, name in (("controller", chosen), *(("controllers", rival) for rival in rivals)):
        if name not in tables:
            with _noting(file, file.row_of(key)):
                named[name] = make_controller(name, folder=folder)
    return {"controller": named.get(chosen), "controllers": {name: named.get(name) for name in rivals}, "named": named}
