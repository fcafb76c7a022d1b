"""Node models and tests of the growth-model trees, whose cases are subjects, not rows."""
