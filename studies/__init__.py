"""Many runs and their pictures: scenarios, comparisons of controllers, the paper's cases, plots and the report."""

from importlib import import_module
from typing import Any

# Each name loads on first use, so that playing one scenario does not wait for Matplotlib.
_HOMES = {
    "Scenario": "scenario",
    "beside_the_paper": "paper_cases",
    "compare": "comparison",
    "differences": "statistics",
    "load_study": "study_files",
    "means": "statistics",
    "plot_case_costs": "paper_figures",
    "plot_case_times": "paper_figures",
    "plot_controllers": "plot_studies",
    "plot_delay_map": "plot_map",
    "plot_delay_over_time": "plot_series",
    "plot_differences": "plot_studies",
    "plot_spread": "plot_series",
    "plot_step_time": "plot_series",
    "plot_tiers": "plot_series",
    "plot_time_distance": "plot_diagram",
    "read_scenario": "scenario_file",
    "reproduce": "paper_cases",
    "save_study": "study_files",
    "summarize": "statistics",
    "write_report": "report",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
