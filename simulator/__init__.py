"""Playing a timetable under disturbances and a controller, and the log that comes of it.

`simulation.py` joins the parts: the day that is drawn, the trains, the sensor that observes them, and the dispatcher
that checks orders and passes them on. `loop.py` runs a controller on it. Nothing here decides anything.
"""

from railmpc.models.railway.incidents import Closure, Hold, LongerHeadways, SpeedRestriction
from railmpc.simulator.disturbances import MILD, Disturbance, Weibull, draw_extras
from railmpc.simulator.interrupts import Interrupted
from railmpc.simulator.log.files import load_log, network_of, save_log
from railmpc.simulator.log.rereading import prediction_at, replay
from railmpc.simulator.log.tracing import trace_delay
from railmpc.simulator.loop import simulate
from railmpc.simulator.reports import Reports
from railmpc.simulator.simulation import Simulation
from railmpc.simulator.step import Step
from railmpc.simulator.verifier.checks import Violation, verify
from railmpc.simulator.verifier.displib import verify_solution

__all__ = [
    "MILD",
    "Closure",
    "Disturbance",
    "Hold",
    "Interrupted",
    "LongerHeadways",
    "Reports",
    "Simulation",
    "SpeedRestriction",
    "Step",
    "Violation",
    "Weibull",
    "draw_extras",
    "load_log",
    "network_of",
    "prediction_at",
    "replay",
    "save_log",
    "simulate",
    "trace_delay",
    "verify",
    "verify_solution",
]
