"""Reading a timetable as people keep it: a row for each call, or the printed layout, which is also written."""
