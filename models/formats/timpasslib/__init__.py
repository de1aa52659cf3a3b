"""From a TimPassLib instance to a network."""
