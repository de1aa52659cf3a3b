"""What a railway is, and its mathematics. The max-plus algebra is the module `railmpc.models.maxplus`."""

from railmpc.models.analysis.capacity import capacity
from railmpc.models.analysis.matrices import SwitchingModel
from railmpc.models.analysis.stability import Analysis, analyze
from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.exporting import export_gtfs
from railmpc.models.formats.gtfs.importing import import_gtfs
from railmpc.models.formats.imported import Imported
from railmpc.models.formats.network.exporting import export_timetable
from railmpc.models.formats.network.folders import load_network, save_network
from railmpc.models.formats.netzgrafik.importing import import_netzgrafik
from railmpc.models.formats.problem_files import read_problem
from railmpc.models.formats.timpasslib.importing import import_timpasslib
from railmpc.models.graph.open_conflicts import OpenConflict
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.window import Window, window_of
from railmpc.models.railway.conflicts import Conflict, find_conflicts
from railmpc.models.railway.control import NOT_YET, Account, Controller, Extras, Observation, Orders
from railmpc.models.railway.delays import Delays, read_delays
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import DecisionKind
from railmpc.models.reduced.tiers import load_bank

__all__ = [
    "NOT_YET",
    "Account",
    "Analysis",
    "Conflict",
    "Controller",
    "DecisionKind",
    "Delays",
    "Extras",
    "Imported",
    "InputError",
    "InputWarning",
    "Network",
    "Observation",
    "OpenConflict",
    "Orders",
    "Problem",
    "SwitchingModel",
    "Window",
    "analyze",
    "capacity",
    "export_gtfs",
    "export_timetable",
    "find_conflicts",
    "import_gtfs",
    "import_netzgrafik",
    "import_timpasslib",
    "load_bank",
    "load_network",
    "read_delays",
    "read_problem",
    "save_network",
    "window_of",
]
