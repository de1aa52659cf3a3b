"""Holding a scenario and its forecasts against observed days."""
