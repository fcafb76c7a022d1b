"""Measure how often each check of `diagnose` rejects. All data is simulated.

python -m benchmarks.checks [DESIGN ...] [--sets N]

Each set has 120 subjects with six visits. Right models get N sets, and wrong ones a third of that.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import glmmtree

SUBJECTS, VISITS = 120, 6


class Design(NamedTuple):
    """How the data is made, and the arguments with which it is fitted."""

    outcome: str = "gaussian"
    arguments: dict[str, Any] | None = None
    rho: float = 0.0
    last_sd: float = 1.0
    bend: float = 0.0
    extra_zeros: float = 0.0
    slope_sd: float = 0.0
    split: float = 0.0


POISSON, NEGBIN = {"family": "poisson"}, {"family": "negbin"}
RIGHT = {
    "gaussian": Design(),
    "tree-with-slopes": Design(slope_sd=0.3, split=2.0),
    "ar1": Design(arguments={"correlation": "ar1(time | id)"}, rho=0.6),
    "poisson": Design("poisson", POISSON),
    "negbin": Design("negbin", NEGBIN),
    "binary": Design("binary", {"family": "binomial"}),
    "tallies": Design("tallies", {"family": "binomial", "weights": "trials"}),
}
WRONG = {
    "correlated": Design(rho=0.6),
    "growing-sd": Design(last_sd=2.2),
    "bend": Design(bend=0.08),
    "overdispersed": Design("negbin", POISSON),
    "extra-zeros": Design("poisson", POISSON, extra_zeros=0.15),
}


def make(design: Design, seed: int) -> pd.DataFrame:
    """One data set."""
    rng = np.random.default_rng(seed)
    subject, time = np.divmod(np.arange(SUBJECTS * VISITS), VISITS)
    u = rng.integers(2, size=SUBJECTS)[subject]
    intercept, slope = rng.normal(size=(2, SUBJECTS))[:, subject]
    eta = (0.1 + design.slope_sd * slope) * time + design.bend * (time - time.mean()) ** 2
    eta += design.split * u + intercept * (0.5 if design.outcome in ("poisson", "negbin") else 1)
    if design.outcome == "gaussian":
        noise = rng.normal(size=(SUBJECTS, VISITS))
        for t in range(1, VISITS):
            noise[:, t] = design.rho * noise[:, t - 1] + (1 - design.rho**2) ** 0.5 * noise[:, t]
        y = eta + (noise * np.linspace(1, design.last_sd, VISITS)).ravel()
    elif design.outcome in ("binary", "tallies"):
        trials = 8 if design.outcome == "tallies" else 1
        y = rng.binomial(trials, 1 / (1 + np.exp(-eta))) / trials
    else:
        mixing = rng.gamma(3, 1 / 3, len(eta)) if design.outcome == "negbin" else 1
        y = rng.poisson(np.exp(0.7 + eta) * mixing) * (rng.random(len(eta)) >= design.extra_zeros)
    return pd.DataFrame({"y": y, "time": time, "id": subject, "u": u, "trials": 8})


def fit(design: Design, data: pd.DataFrame) -> glmmtree.Fit:
    """The design's model."""
    random, arguments = "(1 + time | id)" if design.slope_sd else "(1 | id)", design.arguments or {}
    if design.split:
        return glmmtree.lmertree(f"y ~ time | {random} | u", data, cluster="id", **arguments)
    function = glmmtree.lmer if design.outcome == "gaussian" else glmmtree.glmer
    return function(f"y ~ time + {random}", data, **arguments)


def main() -> None:
    """Print the share of sets in which each check has p < 0.05."""
    designs = RIGHT | WRONG
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(designs))
    parser.add_argument("--sets", type=int, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    for name in options.designs:
        design, sets = designs[name], options.sets if name in RIGHT else options.sets // 3
        tables = [fit(design, make(design, i)).diagnose(random_state=i) for i in range(sets)]
        table = pd.concat(tables)
        shares = (table["p_value"] < 0.05).groupby(table["check"], sort=False).mean()
        found = ", ".join(f"{check} {share:.1%}" for check, share in shares.items())
        print(f"{name} ({sets} sets, {table['p_value'].isna().sum()} not run): {found}", flush=True)


if __name__ == "__main__":
    main()
