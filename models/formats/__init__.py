"""All that is read or written: tables of any kind, network folders, problem files, and other tools' timetables."""
