"""A network folder: its columns, reading it into a checked `Network`, and saving it.

`infrastructure.py` reads the part that outlives a timetable, and `exporting.py` writes the whole in print.
"""
