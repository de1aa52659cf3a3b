"""Watching a simulation or advice in a terminal.

`monitor.py` is the observer, `history.py` what it remembers, and `screen.py` draws one frame.
"""
