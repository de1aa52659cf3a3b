"""Which is better? The runner plays each trial on common seeds, and measures and statistics judge the logs."""
