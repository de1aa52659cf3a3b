"""The controllers that MPC is compared with: timetable order, first come first served, and hindsight.

A controller that ships with the package goes here. `foreseen.py` poses the whole day as hindsight knows it.
"""
