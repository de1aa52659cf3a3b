"""What a railway is: its network, runs and rules, its incidents, what a controller sees and orders, and the cost.

`description.py` has the tables as they are read, `runs.py` the timetable as arrays, and `rulebook.py` each rule, in the
terms of `rules.py`. Nothing here knows of windows or solvers.
"""
