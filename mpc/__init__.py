"""Deciding: `solve` for one problem, and the controllers for a closed loop."""

from railmpc.mpc.controller import MPC
from railmpc.mpc.fcfs import FCFS
from railmpc.mpc.hindsight import Hindsight
from railmpc.mpc.solving import Plan, solve
from railmpc.mpc.timetable import TimetableOrder

__all__ = ["FCFS", "MPC", "Hindsight", "Plan", "TimetableOrder", "solve"]
