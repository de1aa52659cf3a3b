"""The study of an improvement also holds the changes and both timetables, so that its report needs nothing else."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence

import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.railway.network import Network
from railmpc.studies.planning.improve.retimings import Retiming

STUDY_FILE, CHANGES_FILE = "improvement.nc", "improvement.txt"  # in the folder of the improved network


def with_improvement(study: xr.Dataset, old: Network, new: Network, changes: Sequence[Retiming]) -> xr.Dataset:
    """The study with its attribute `improvement`."""
    about = {"changes": [one._asdict() for one in changes], "old": network_texts(old), "new": network_texts(new)}
    return study.assign_attrs(improvement=json.dumps(about))


def stored_improvement(study: xr.Dataset) -> tuple[Network, Network, list[Retiming]] | None:
    """The old network, the new one and the changes, if the study has them."""
    if "improvement" not in study.attrs:
        return None
    try:
        about = json.loads(study.attrs["improvement"])
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were given when it was loaded
            old, new = (network_from_texts(about[name]) for name in ("old", "new"))
        return old, new, [Retiming(**one) for one in about["changes"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("the study's attribute improvement is damaged; run `railmpc improve` again") from None
