"""Many runs and their pictures: scenarios, comparisons, variants, the paper's cases, plots and the report."""

from importlib import import_module
from typing import Any

# Each name loads on first use, so that playing one scenario does not wait for Matplotlib.
_HOMES = {
    **dict.fromkeys(("Copy", "DoubleTrack", "Remove", "Shift", "Supplement"), "planning.changes"),
    "Objective": "planning.objective",
    "Platforms": "planning.platforms",
    "PolicyController": "learning.policy",
    "Scenario": "scenario.scenario",
    "advise": "advice.advising",
    "beside_the_paper": "paper.cases",
    "compare": "comparison.comparing",
    "differences": "comparison.statistics",
    "dispatch_env": "learning.making",
    "fit": "calibration.fit.fitting",
    "free_paths": "planning.free_paths",
    "improve": "planning.improve.improving",
    "load_study": "comparison.study_files",
    "means": "comparison.statistics",
    "plot_capacity": "plots.capacity",
    "plot_case_costs": "paper.figures",
    "plot_case_times": "paper.figures",
    "plot_controllers": "plots.studies",
    "plot_delay_map": "plots.map",
    "plot_delay_over_time": "plots.series",
    "plot_differences": "plots.studies",
    "plot_platforms": "plots.platforms",
    "plot_spread": "plots.series",
    "plot_step_time": "plots.series",
    "plot_tiers": "plots.series",
    "plot_time_distance": "plots.diagram",
    "read_scenario": "scenario.reading",
    "reproduce": "paper.cases",
    "save_study": "comparison.study_files",
    "summarize": "comparison.statistics",
    "validate": "calibration.validate.validation",
    "write_observed": "calibration.from_logs",
    "write_report": "report.writing",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
