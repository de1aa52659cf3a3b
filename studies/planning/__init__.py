"""Networks that differ from another by a few named changes, and what a comparison of them needs."""
