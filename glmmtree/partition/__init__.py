"""Model-based recursive partitioning. Everything here sees only arrays."""
