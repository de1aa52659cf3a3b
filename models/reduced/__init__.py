"""The paper's reduced explicit model: stored paths, their tiers, and the cache.

`tiers.py` builds and keeps the paths of a network. `tier_rows.py` turns them into the rows of one window.
"""
