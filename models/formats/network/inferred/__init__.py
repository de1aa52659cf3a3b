"""Infrastructure that a source does not state, inferred from its timetable: tracks, platforms and options."""
