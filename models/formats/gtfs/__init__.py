"""From a GTFS feed to a network, and back.

`importing.py` has the steps of an import in their order, and `exporting.py` writes a feed. `feed_stops.py` is the table
that ties a network's trains and stations to the ids of its feed.
"""
