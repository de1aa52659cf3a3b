"""A run's settings as text, for the attributes of its log."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from numbers import Real
from typing import Any

import numpy as np

from railmpc.models.railway.control import Controller
from railmpc.simulator.disturbances import Disturbance, Source, Weibull

_PLAIN = str | Real | None
_LIBRARIES = ("railmpc", "numba", "numpy", "ortools", "scipy", "simpy", "xarray")


def describe_controller(controller: Controller) -> dict[str, str | float]:
    """Its class and its settings: a dataclass's fields, or else its public numbers and texts."""
    if is_dataclass(controller):
        settings = {field.name: getattr(controller, field.name) for field in fields(controller) if field.init}
    else:
        attributes = getattr(controller, "__dict__", {})
        settings = {name: value for name, value in attributes.items() if name[0] != "_" and isinstance(value, _PLAIN)}
    settings = {name: value if isinstance(value, _PLAIN) else _shown(value) for name, value in settings.items()}
    described: dict[str, str | float] = {
        "controller": type(controller).__name__,
        "controller_settings": _json(settings),
    }
    if hasattr(controller, "foresee") and isinstance(bound := getattr(controller, "bound", None), Real):
        described["bound"] = float(bound)
    return described


def describe_disturbances(sources: Iterable[Source]) -> str:
    """Each source's class and settings. Given delays have no settings: the log holds them run by run."""
    described = []
    for source in sources:
        settings = dict(vars(source)) if isinstance(source, Weibull | Disturbance) else {}
        if "distribution" in settings:
            settings["distribution"] = _name(settings["distribution"])
        described.append({"class": type(source).__name__, **settings})
    return _json(described)


@cache
def describe_versions() -> str:
    """Of Python, this package and the libraries that a result can depend on."""
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return _json(versions)


def _shown(setting: object) -> str:
    """Without the address that a function's `repr` has, which differs between two equal runs."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(setting))[:200]


def _name(distribution: Any) -> str:
    try:
        given = [*map(str, distribution.args), *(f"{key}={value}" for key, value in distribution.kwds.items())]
        return f"{distribution.dist.name}({', '.join(given)})"
    except AttributeError:
        return str(distribution)


def _json(value: object) -> str:
    return json.dumps(value, default=lambda odd: odd.item() if isinstance(odd, np.generic) else str(odd))
