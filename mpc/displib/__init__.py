"""The search over routes, which solves DISPLIB problems.

Begin with `solving.py`. Workers insert and move whole trains, and `proving.py` looks for a bound.
"""
