"""A smooth trend in the partitioning variables, which forests and the prognosis both use."""
