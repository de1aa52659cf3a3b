"""Playing a study: its settings, the trials that they come to, the workers, and the Dataset of the results."""
