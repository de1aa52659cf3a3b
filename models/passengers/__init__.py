"""Passengers: the journeys that they plan, their delay on the day, and a cost that follows it.

`scan.py` finds the best way on from every run. `journeys.py` runs it on the timetable (rule 11), and `delay.py` on
the times of a day (rule 12). `prices.py` turns the planned journeys into weights and prices. Trains have room for all.
"""
