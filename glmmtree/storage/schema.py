"""The fields of a saved model that hold one attribute each, as docs/reference/format.md lists them.

The keys are the format. The attributes behind them may be renamed freely.
"""

import pandas as pd

from glmmtree.storage.json_values import Field

SEARCH = {
    **{name: Field(name, float) for name in ("minsize", "alpha", "trim", "dfsplit")},
    **{name: Field(name, bool) for name in ("bonferroni", "caseweights")},
    **{name: Field(name, str) for name in ("numsplit", "catsplit", "ordinal", "vcov", "ties")},
    **{name: Field(name, int, default=None) for name in ("maxdepth", "mtry", "mingroups")},
    "parm": Field("parm", [int], default=None),
    "prune": Field("prune", str, default=None),
    "random_state": Field("seed", int),
}
METHOD = {
    "REML": Field("reml", bool),
    "nAGQ": Field("n_points", int),
    "ranefstart": Field("ranefstart", bool | str),
    "joint": Field("joint", bool),
    "abstol": Field("abstol", float),
    "maxit": Field("maxit", int),
    "residual": Field("residual", str),
}
VARIABLE = {
    "name": Field("name", str),
    "unit": Field("kind", str),
    "time_zone": Field("zone", str, default=None),
    "levels": Field("levels", pd.Index, default=None),
    "ordered": Field("ordered", bool),
    "compared_as_text": Field("as_text", bool),
    "columns_with_gaps": Field("gaps", [str], default=()),
    "columns_with_blanks": Field("blanks", [str], default=()),
}
NODE = {"size": Field("size", float), "note": Field("note", str, default=None)}
SPLIT = {
    "threshold": Field("threshold", float, default=None),
    "threshold_shown": Field("short", float, default=None),
    "child_of_level": Field("branches", [int]),
    "levels_seen": Field("seen", [int]),
    "exhaustive": Field("exact", bool),
    "child_of_missing": Field("missing", int, default=None),
}
TESTS = {
    **{name: Field(name, float, ("variables",)) for name in ("statistic", "log_p", "p_value")},
    "level": Field("units", int, ("variables",), None),
}
CHECK = {
    "p_value": Field("p_value", float),
    "level": Field("units", int),
    "note": Field("note", str, default=None),
}
LEAVES = {
    "rows": Field("leaf_rows", int, ("leaves",)),
    "subjects": Field("leaf_subjects", int, ("leaves",), None),
    "subject": Field("subject", str, default=None),
    "icc": Field("leaf_icc", float, ("leaves",), None),
}
GROUP = {
    "name": Field("name", str),
    "levels": Field("levels", pd.Index),
    "effects": Field("columns", [str]),
    "blocks": Field("widths", [int]),
}
RANDOM_EFFECTS = {
    "covariance": Field("covariance", float, ("effects", "effects")),
    "modes": Field("modes", float, ("effects", "groups")),
    "conditional_covariance": Field("variances", float, ("effects", "effects", "groups")),
}
VARIANCES = {
    "dispersion": Field("dispersion", float),
    "leaf_dispersion": Field("leaf_dispersion", float, ("leaves",), None),
    "autocorrelation": Field("autocorrelation", float, default=None),
    "span": Field("span", float, default=None),
    "span_correlation": Field("span_correlation", float, default=None),
    "residual_variances": Field("residual_variances", float, ("strata",), None),
    "floored_strata": Field("floored", [int], default=()),
}
FACTORED = {name: Field(name, float, ("coefficients",) * 2) for name in ("transform", "core")}
LIKELIHOOD = {
    "value": Field("loglik", float),
    "parameters": Field("n_parameters", int),
    "converged": Field("converged", bool),
    "singular": Field("singular", bool),
    "boundary_leaves": Field("on_boundary", [int], default=()),
    "separated_leaves": Field("separated", [int]),
    "unconverged_leaves": Field("unsettled", [int]),
}
HISTORY = {
    "iterations": Field("iterations", int),
    "ending": Field("ending", str),
    "cycle": Field("cycle", int),
    "dropped_rows": Field("n_dropped", int),
    "refitted": Field("refitted", bool),
    "reused_rows": Field("n_reused", int, default=0),
    "same_rows": Field("same_rows", bool, default=False),
    "pruned": Field("pruned", bool, default=False),
    "times_in_days": Field("times_in_days", bool, default=False),
    "curved": Field("curved", [str], default=()),
}
NUMBERS = {"unit": Field("kind", str), "time_zone": Field("zone", str, default=None)}
LABELS = {
    "codes": Field("codes", int, ("rows",)),
    "levels": Field("levels", pd.Index),
    "ordered": Field("ordered", bool),
    "plain_text": Field("from_text", bool),
}
SENSITIVITY = {
    "coefficients": Field("fixed", float, ("directions", "coefficients")),
    "dispersion": Field("dispersion", float, ("directions", "strata")),
    "family": Field("own", float, ("directions", "own")),
    "covariance": Field("vcov", float, ("directions", "coefficients", "coefficients"), None),
}
REPLICATE = {
    "errors": Field("errors", float, ("coefficients",)),
    "covariance": Field("vcov", float, ("coefficients", "coefficients")),
}
