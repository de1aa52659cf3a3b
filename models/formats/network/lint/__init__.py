"""What a network may hold, but is more likely a slip. Each check gives sentences that start with a file name."""
