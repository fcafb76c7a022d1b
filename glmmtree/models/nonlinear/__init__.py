"""Non-linear growth curves, with and without a tree: `nlmer` and `nlmertree`."""
