"""Growth models that are fitted whole to one set of subjects, or to many sets at once."""
