"""Observed times of a real railway: reading them, fitting a scenario to them, and holding one against them."""
