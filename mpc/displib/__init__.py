"""The search over routes, which solves DISPLIB problems."""
