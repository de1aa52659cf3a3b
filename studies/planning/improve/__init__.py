"""Finding small changes to a timetable's times that lower its delay.

`limits.py` and `journey_times.py` say which times may move, and `days.py` what a timetable costs on sampled days.
`search.py` picks from the moves of `moves.py`, and `retimings.py` puts the result into words and into the network.
`improving.py` does all that, and judges the new timetable by simulation.

All of them number the events of one cycle train by train, so that a span of one train is a range of numbers.
A *shift* has an entry for each such event: how many seconds later it is scheduled than before.
"""
