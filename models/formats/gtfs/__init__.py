"""From a GTFS feed to a network."""
