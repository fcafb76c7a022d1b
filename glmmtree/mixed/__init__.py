"""Mixed-model engines, families and plain regressions. Everything here sees only arrays."""
