"""Sizes past which input is refused at once, because it is almost surely a mistake."""

FORMULA_LENGTH = 100_000  # characters
NESTING = 40  # brackets, calls and signs inside one another
TERMS = 20_000  # in one part of a formula, after expansion
NODE_COLUMNS = 100
FIXED_COLUMNS = 1_000  # of global fixed effects, or of `lmer` and `glmer`
RANDOM_COLUMNS = 30  # for one grouping factor
GROUPINGS = 30  # grouping factors in one model
STRATA = 100  # residual variances
CATEGORIES = 50  # of an ordinal response
BASIS = 100  # a degree, or the knots or columns of one function
CONSTANTS = 10_000  # in one c() or a:b
CELLS = 500_000_000  # rows times columns of one part: 4 GB
LEVELS = 2_000  # of a categorical partitioning variable
POLYNOMIAL_LEVELS = 95  # of an ordered regressor, as in R
MAGNITUDE = 1e50  # of a model column, and its inverse; products of squares must stay finite
