"""Many runs and their pictures: scenarios, comparisons of controllers, the paper's cases, plots and the report."""

from importlib import import_module
from typing import Any

# Each name loads on first use, so that playing one scenario does not wait for Matplotlib.
_HOMES = {
    "Scenario": "scenario",
    "read_scenario": "scenario_file",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
