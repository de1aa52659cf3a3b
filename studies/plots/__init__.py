"""Figures, drawn with Matplotlib. Each takes a result that was computed elsewhere, and returns its axes.

`style.py`, `fonts.py` and `labels.py` hold what they share.
"""
