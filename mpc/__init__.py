"""Deciding: `solve` for one problem, and the controllers for a closed loop.

Both take a control step through `planner.py`, which gives the problem to `search/` or to `milp/`.
"""

from railmpc.mpc.baselines.fcfs import FCFS
from railmpc.mpc.baselines.hindsight import Hindsight
from railmpc.mpc.baselines.timetable import TimetableOrder
from railmpc.mpc.controller import MPC
from railmpc.mpc.displib.solving import RoutingPlan
from railmpc.mpc.milp.writing import write_milp
from railmpc.mpc.planner import Plan
from railmpc.mpc.solving import solve

__all__ = ["FCFS", "MPC", "Hindsight", "Plan", "RoutingPlan", "TimetableOrder", "solve", "write_milp"]
