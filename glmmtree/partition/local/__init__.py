"""Node models and tests of the fully local trees, whose cases are subjects, not rows."""
