"""Finding small changes to a timetable's times that lower its delay.

`limits.py` says which times may move, `days.py` what a timetable costs on sampled days, and `search.py` finds the
moves. `retimings.py` puts them into words and into the network. `improving.py` does all that, and judges the result.

All of them number the events of one cycle train by train, so that a span of one train is a range of numbers.
A *shift* has an entry for each such event: how many seconds later it is scheduled than before.
"""
