"""The two models that OR-Tools solves: `row_generation.py` is `explicit`, and `implicit.py` is `implicit`.

`levels.py` writes the explicit rows as a MILP. `backends.py` makes the calls, and `checking.py` tests what they say.
"""
