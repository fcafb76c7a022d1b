"""Fit every family with every link to simulated data, much of it on the edge of the mean's range.

    python -m benchmarks.links [--draws N]

A mixed model or a tree contains the plain GLM, so it must not end below it. That floor is the
better of our own GLM and statsmodels', where statsmodels has the family and stays in its range.
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm

import glmmtree
from glmmtree.families import FAMILIES, Family

TREE = "y ~ x | id | u + z"
FITS = {
    "glmer": (glmmtree.glmer, "y ~ x + (1 | id)", {}),
    "slope": (glmmtree.glmer, "y ~ x + (1 + x | id)", {}),
    "nAGQ=0": (glmmtree.glmer, "y ~ x + (1 | id)", {"nAGQ": 0}),
    "nAGQ=7": (glmmtree.glmer, "y ~ x + (1 | id)", {"nAGQ": 7}),
    "glmtree": (glmmtree.glmtree, "y ~ x | u + z", {}),
    "offset": (glmmtree.glmertree, TREE, {"cluster": "id"}),
    "marginal": (glmmtree.glmertree, TREE, {"method": "marginal"}),
}
#: The means at x = 0 and x = 1 for shares and for other outcomes, and the subjects' SD as a part
#: of the difference between them on the link's scale.
DESIGNS = {
    "mild": ((0.2, 0.35), (4.0, 6.0), 0.5),
    "common": ((0.5, 0.8), (1.0, 3.0), 0.5),
    "edge": ((0.4, 0.995), (0.05, 3.0), 0.1),
    "spread": ((0.3, 0.6), (3.0, 8.0), 1.2),
}
#: statsmodels' class for each link.
LINKS = {name: name.capitalize() for name in ("logit", "probit", "log", "identity", "sqrt")} | {
    "cloglog": "CLogLog",
    "cauchit": "Cauchy",
    "inverse": "InversePower",
    "1/mu^2": "InverseSquared",
}
PEERS = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "Gamma": sm.families.Gamma,
    "inverse.gaussian": sm.families.InverseGaussian,
}


def simulate(family: Family, design: str, draw: int) -> pd.DataFrame:
    """100 subjects of 5 rows. x is binary in even draws; u halves its effect and z is noise."""
    rng = np.random.default_rng([list(DESIGNS).index(design), draw])
    shares, others, spread = DESIGNS[design]
    is_share, subject = family.name in ("binomial", "beta"), np.repeat(np.arange(100), 5)
    first, last = family.predictor(np.array(shares if is_share else others))
    x = rng.random(500) if draw % 2 else rng.integers(0, 2, 500)
    u, z, b = (rng.normal(size=100)[subject] for _ in range(3))
    eta = first + (last - first) * (x * np.where(u > 0, 1, 0.5) + spread * b)
    ends = family.predictor(np.array([0.001, 0.999] if is_share else [0.01, 50]))
    mu = family.mean(eta.clip(ends.min(), ends.max()))
    y = {
        "gaussian": lambda: rng.normal(mu, 0.5),
        "binomial": lambda: rng.binomial(1, mu),
        "poisson": lambda: rng.poisson(mu),
        "negbin": lambda: rng.poisson(mu * rng.gamma(3, 1 / 3, 500)),
        "Gamma": lambda: rng.gamma(4, mu / 4),
        "inverse.gaussian": lambda: rng.wald(mu, 20),
        "beta": lambda: rng.beta(10 * mu, 10 * (1 - mu)).clip(1e-6, 1 - 1e-6),
    }[family.name]()
    return pd.DataFrame({"id": subject, "x": x, "u": u, "z": z, "y": y})


def floor(family: Family, data: pd.DataFrame) -> float:
    """The plain GLM's log-likelihood."""
    ours = glmmtree.glmtree("y ~ x | z", data, family=str(family), maxdepth=1).loglik
    if family.name not in PEERS:
        return ours
    peer = PEERS[family.name](getattr(sm.families.links, LINKS[family.link])(), check_link=False)
    try:
        fit = sm.GLM(data["y"], sm.add_constant(data["x"]), peer).fit()
    except ValueError:
        return ours
    valid = fit.mu.min() >= 0 and (family.name != "binomial" or fit.mu.max() <= 1)
    return float(np.fmax(ours, fit.llf)) if valid else ours


def measure(family: Family, design: str, draw: int) -> list[dict]:
    """Every kind of fit to one data set."""
    data, rows = simulate(family, design, draw), []
    least = floor(family, data)
    for kind, (function, formula, keywords) in FITS.items():
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = function(formula, data, family=str(family), **keywords)
            except glmmtree.GLMMTreeError as error:
                print(f"Refused: {kind}, design {design}, draw {draw}. {error}")
                continue
        rows.append(
            {
                "family": str(family),
                "fit": kind,
                "design": design,
                "seconds": time.process_time() - start,
                "below": not fit.loglik >= least - 1e-4,
                "invalid": fit.predict().isna().any(),
                "boundary": any("boundary" in str(each.message) for each in caught),
                "unconverged": any("estimation did not" in str(each.message) for each in caught),
            }
        )
    return rows


def main() -> None:
    """Print the counts and CPU times by family, by kind of fit and in all, and the slowest."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1)
    draws = range(parser.parse_args().draws)
    warnings.simplefilter("ignore")
    kinds = [kind for name, kind in FAMILIES.items() if name != "ordinal"]  # it has no plain GLM
    families = [kind(link) for kind in kinds for link in kind.links]
    cells = product((f for f in families if not f.is_linear), DESIGNS, draws)
    table = pd.DataFrame([row for cell in cells for row in measure(*cell)])
    counts = {name: (name, "sum") for name in ("below", "invalid", "boundary", "unconverged")}
    times = {"median s": ("seconds", "median"), "longest s": ("seconds", "max")}
    for by in ("family", "fit", lambda _: "all"):
        summary = table.groupby(by, sort=False).agg(fits=("fit", "size"), **counts, **times)
        print(summary.round(2).to_string(), end="\n\n")
    print(table.nlargest(10, "seconds").round(2).to_string(index=False))


if __name__ == "__main__":
    main()
