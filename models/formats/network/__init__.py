"""A network folder: its columns, reading it into a checked `Network`, and saving it."""
