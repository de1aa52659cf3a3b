"""Saying that the default disturbances are no picture of a user's railway."""

from __future__ import annotations

import json

import xarray as xr

from railmpc.simulator.disturbances import Weibull

_PAPERS_CASE = "dutch-intercity"


def stress_remarks(result: xr.Dataset) -> list[str]:
    """A remark on a log or a study that has the paper's disturbances on another network than the paper's case."""
    paper = Weibull()
    alike = {name: getattr(paper, name) for name in ("kind", "scale_s", "shape", "cutoff_s")}
    sources = json.loads(result.attrs.get("disturbances", "[]"))
    if result.attrs["network"] == _PAPERS_CASE or not any(
        alike.items() <= source.items() and source["share"] >= paper.share for source in sources
    ):
        return []
    return [
        "These disturbances are the paper's. They are a stress test, and can give several times a railway's real "
        "delays. Use `--scenario mild` for an ordinary day, or fit real ones to observed times with `railmpc fit`."
    ]
