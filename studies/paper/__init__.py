"""The paper's case studies and figures, as `railmpc reproduce` gives them.

`cases.py` draws and solves the scenarios, and `figures.py` plots them.
"""
