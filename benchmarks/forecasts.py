"""Measure the coverage of 95% forecasts for subjects that a fit never saw.

    python -m benchmarks.forecasts [--samples N]

Each model is fitted to 150 simulated subjects with six visits. It then forecasts the fifth visit of
500 others, without a history and from their first four visits.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import glmmtree

VISITS, SCHOOLS, TRIALS = 6, 15, 40
SLOPES, LEVELS = "y ~ time | (1 + time | id) | u1 + u2", "y ~ time | id | u1 + u2"
NESTED = "y ~ time | (1 | school) + (1 + time | id) | u1 + u2"
TREE = partial(glmmtree.lmertree, method="marginal")
FOREST = partial(glmmtree.lmerforest, n_trees=24, random_state=1)
COUNTS = {"family": "poisson"}
#: Each case's function, formula, and the keywords of `subjects`.
CASES = {
    "tree": (TREE, SLOPES, {}),
    "tree, correlation 0.6": (partial(TREE, correlation="ar1(time | id)"), SLOPES, {"rho": 0.6}),
    "tree, pupils of known schools": (TREE, NESTED, {"school_sd": 1.0}),
    "SEM tree": (glmmtree.semtree, SLOPES, {}),
    "tree, counts": (
        partial(glmmtree.glmertree, method="marginal", **COUNTS),
        LEVELS.replace("y", "count"),
        {},
    ),
    "tree, tallies": (
        partial(glmmtree.glmertree, method="marginal"),
        LEVELS.replace("y", "cbind(k, n - k)"),
        {},
    ),
    "forest": (FOREST, SLOPES, {}),
    "forest, pupils of known schools": (FOREST, NESTED, {"school_sd": 1.0}),
    "forest, counts": (
        partial(glmmtree.glmerforest, n_trees=24, random_state=1, **COUNTS),
        LEVELS.replace("y", "count"),
        {},
    ),
}


def subjects(
    rng: np.random.Generator, n: int, rho: float = 0, school_sd: float = 0
) -> pd.DataFrame:
    """Two subgroups that differ in their slopes, with a normal, a count and a binomial outcome."""
    who, time = np.divmod(np.arange(n * VISITS), VISITS)
    u1, u2, level, slope = rng.normal(size=(4, n))[:, who]
    school = who % SCHOOLS
    lags = np.abs(np.subtract.outer(np.arange(VISITS), np.arange(VISITS)))
    noise = rng.multivariate_normal(np.zeros(VISITS), rho**lags, n).ravel()
    eta = np.where(u1 > 0, 1, 0.2) * time + 1.5 * level + rng.normal(0, school_sd, SCHOOLS)[school]
    columns = {"id": who, "school": school, "time": time, "u1": u1, "u2": u2, "n": TRIALS}
    return pd.DataFrame(columns).assign(
        y=eta + 0.3 * slope * time + noise,
        count=rng.poisson(np.exp(2 + eta / 4)),
        k=rng.binomial(TRIALS, expit(eta / 3 - 1)),
    )


def coverage(rng: np.random.Generator, samples: int) -> Iterator[dict[str, object]]:
    """A row for each case and data set."""
    for case, (function, formula, keywords) in CASES.items():
        for _ in range(samples):
            data = subjects(rng, 650, **keywords)
            fit = function(formula, data.query("id < 150"))
            earlier, new = (
                data.query("id >= 150 and time < 4"),
                data.query("id >= 150 and time == 4"),
            )
            truth = new["k"] / TRIALS if "cbind" in formula else new[formula.split()[0]]
            blind = fit.predict(new, allow_new_levels=True, interval="prediction")
            informed = fit.predict(new, history=earlier, interval="prediction")
            widths = [(each["upper"] - each["lower"]).mean() for each in (blind, informed)]
            yield {
                "case": case,
                "without history": truth.between(blind["lower"], blind["upper"]).mean(),
                "with history": truth.between(informed["lower"], informed["upper"]).mean(),
                "relative width": widths[1] / widths[0],
            }


def main() -> None:
    """Print the means over the data sets, and their standard errors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="data sets for each case")
    options = parser.parse_args()
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    rows = pd.DataFrame(coverage(np.random.default_rng(1), options.samples))
    print(rows.groupby("case", sort=False).agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
