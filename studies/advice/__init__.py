"""What do I do now? One control step from the present state of a railway.

A table (`state_table`) or a live feed (`feed_trips`, `trip_updates`) gives a `State`. `present` turns that into what a
controller sees, `advising` plans from it, and `new_times` and `publishing` write the result.
"""
