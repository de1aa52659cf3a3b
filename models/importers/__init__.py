"""Other formats' timetables as networks."""
