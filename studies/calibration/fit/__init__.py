"""Estimating a network's times and disturbances from observed days."""
