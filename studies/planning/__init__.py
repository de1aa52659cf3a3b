"""What should the timetable be?

`changes.py` holds the changes that a planner can name, and `improve/` searches for good ones. `free_paths.py` finds
room for one more train. The other modules give a comparison of two networks the same runs and the same disturbances.
"""
