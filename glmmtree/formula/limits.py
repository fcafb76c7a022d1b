"""Sizes past which input is refused at once, because it is almost surely a mistake."""

FORMULA_LENGTH = 100_000  # characters
NESTING = 40  # brackets, calls and signs inside one another
TERMS = 5_000  # in one part of a formula, after expansion
NODE_COLUMNS = 100
FIXED_COLUMNS = 1_000  # of global fixed effects, or of `lmer` and `glmer`
RANDOM_COLUMNS = 30  # for one grouping factor
CELLS = 500_000_000  # rows times columns of one part: 4 GB
LEVELS = 2_000  # of a categorical partitioning variable
