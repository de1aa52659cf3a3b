"""Our own branch and bound, which is the `auto` model.

Begin with `auto.py`, which decides what to try next. `groups.py` splits the conflicts into groups, and `enumeration.py`
searches one. All of them move the times of `schedule.py`. A group that stays unproved goes to `subsolver.py`.
"""
