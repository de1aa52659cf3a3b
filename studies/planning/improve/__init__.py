"""Finding small changes to a timetable's times that lower its delay.

`limits.py` says which times may move, and `days.py` what a timetable costs on sampled days.
`search.py` picks from the moves of `moves.py`, and `retimings.py` puts the result into words and into the network.
`passengers.py` repeats the search for passengers. `improving.py` does it all, and judges the result.

All of them number the events of one cycle train by train, so that a span of one train is a range of numbers.
A *shift* has an entry for each such event: how many seconds later it is scheduled than before.
"""
