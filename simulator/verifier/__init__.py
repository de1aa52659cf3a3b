"""The check of a log or a DISPLIB solution against the rules.

It shares no code with the rules that the trains follow, so that a fault there cannot hide itself here.
"""
