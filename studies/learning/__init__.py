"""Can dispatching be learnt?

A Gymnasium environment in which each action settles one conflict, and a controller that asks a policy the same
questions. Only `environment.py` needs Gymnasium.
"""
