"""What can be said of a timetable without simulating it.

`activities.py` states a cycle as the paper's max-plus constraints. The switching model, the cycle time, buffers,
recovery times and the spread of one delay all build on that. `capacity.py` says how full each section is.
"""
