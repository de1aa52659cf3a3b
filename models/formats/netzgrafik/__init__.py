"""From an export of the Netzgrafik-Editor to a network."""
