"""Controllers by name, a user's own as `module:Class`, and changing their settings."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import os
import sys
from collections.abc import Mapping
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from railmpc import mpc
from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.railway.control import Controller

BUILT_IN = {"timetable": "TimetableOrder", "fcfs": "FCFS", "mpc": "MPC", "hindsight": "Hindsight"}
STEADY, STEADY_SETTINGS = "mpc-steady", {"change_cost_s": 300, "max_stand_s": 240}
LOOP_SETTINGS = ("step_s", "horizon_s")  # the loop reads these from any controller


def make_controller(name: str, settings: Mapping[str, Any] | None = None, folder: Path = Path()) -> Controller:
    """A built-in controller, or `module:Class` from `folder`, the current folder or an installed package."""
    if name == STEADY:
        return make_controller("mpc", {**STEADY_SETTINGS, **(settings or {})})
    make = getattr(mpc, BUILT_IN[name]) if name in BUILT_IN else _import_class(name, folder)
    try:
        controller = make(**(settings or {}))
    except TypeError as error:
        known = ", ".join(inspect.signature(make).parameters) or "none"
        raise InputError(f"cannot make the controller {name}: {error}; its settings are: {known}") from error
    return checked(controller)


def checked(controller: Any) -> Controller:
    """Refuse what is not a controller."""
    if isinstance(controller, type):
        raise InputError(f"{controller.__name__} is a class: write {controller.__name__}() to make the controller")
    if not callable(getattr(controller, "decide", None)):
        raise InputError(f"{type(controller).__name__} is no controller: it needs a method decide(observation)")
    return controller


def name_of(controller: Controller) -> str:
    """The name of a built-in controller, or else of its class."""
    if type(controller) is mpc.MPC and controller.change_cost_s and controller.max_stand_s is not None:
        return STEADY
    kind = type(controller).__name__
    return {known: name for name, known in BUILT_IN.items()}.get(kind, kind) if _is_built_in(controller) else kind


def has_setting(controller: Controller, setting: str) -> bool:
    """Whether `with_setting` can change this."""
    if _is_built_in(controller):
        return setting in inspect.signature(type(controller)).parameters
    return setting in LOOP_SETTINGS or hasattr(controller, setting)


def with_setting(controller: Any, setting: str, value: Any) -> Controller:
    """A copy with one setting changed, or the controller itself if it has no such setting."""
    if not has_setting(controller, setting):
        return controller
    if dataclasses.is_dataclass(type(controller)) and setting in inspect.signature(type(controller)).parameters:
        try:
            return dataclasses.replace(controller, **{setting: value})
        except TypeError as error:
            raise InputError(f"{setting} of {name_of(controller)} cannot be {value!r}: {error}") from error
    changed = copy.copy(controller)
    object.__setattr__(changed, setting, value)
    return changed


def _is_built_in(controller: Controller) -> bool:
    return type(controller).__module__.startswith(f"{mpc.__name__}.")


def _import_class(name: str, folder: Path) -> Any:
    if not all(name.rpartition(":")):
        known = [*BUILT_IN, STEADY]
        hint = suggest(name, known) or f"; take {', '.join(known)} or your own module:Class"
        raise InputError(f"there is no controller {quoted(name)}{hint}")
    return import_own("controller", name, folder)


def import_own(what: str, name: str, folder: Path) -> Any:
    """A user's class or function, named `module:name`, from `folder`, the current folder or an installed package."""
    path, _, attribute = name.rpartition(":")
    if path.endswith(".py"):
        folder, path = folder / Path(path).parent, Path(path).stem
    # Worker processes inherit this path. Its end is the safe place: a user's `numpy.py` must not shadow the library.
    sys.path.extend(place for place in dict.fromkeys((os.path.abspath(folder), os.getcwd())) if place not in sys.path)
    invalidate_caches()
    try:
        module = import_module(path)
    except Exception as error:
        raise InputError(
            f"cannot load the {what} {name}: {type(error).__name__}: {error}. "
            f"Check that {path}.py is in the current folder and runs"
        ) from error
    if not callable(getattr(module, attribute, None)):
        raise InputError(f"cannot load the {what} {name}: {getattr(module, '__file__', path)} has no {attribute}")
    return getattr(module, attribute)
