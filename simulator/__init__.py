"""Part of railmpc."""
