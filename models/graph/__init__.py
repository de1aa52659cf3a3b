"""One rescheduling problem: a window of runs as events, arcs and decisions.

Start with `problem.py`, which is all that a solver sees, and `window.py`, which poses one from an observation and turns
its choices into orders. The rest is how a window is built, in this order:

| Step | In |
|---|---|
| The events, and the uses of resources that can still matter | `events.py` |
| The other platforms and tracks, cancelling and short turns, as switches | `options.py`, `routes.py`, `vehicles.py` |
| Which uses meet, and which of those pairs are one decision | `pairs.py`, `joints.py`; `layout.py` holds them |
| The arcs of each decision | `arcs.py` |
| The options under which each decision binds | `guarding.py` |

`safe_orders.py` finds orders without a deadlock for a window that comes from reports, which has none in force yet.
"""
