"""Our extensions of Study I: binary and count outcomes, and the sandwich covariance."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import glmmtree
from benchmarks.replication import recovery, report, runner, study1
from benchmarks.replication.variants import Variant, measure

ALPHA = 0.05
#: Study I's residual variance, and the mean count where its linear predictor is 0.
VAR_RESIDUAL, COUNT = 5, 2
MIXED = [
    Variant("glmertree", random, options)
    for random in ("intercept", "slope")
    for options in [*study1.OPTIONS, ("cluster", "ties")]
]
PUBLISHED = [each for each in study1.VARIANTS if str(each) in study1.PAPER]
COLUMNS = ["splits", "false split", "unwarned", "true tree", "true tree, pruned"]


def _paired(variants: list[Variant], *options: str) -> list[Variant]:
    """Each variant with the outer product, and then with the sandwich."""
    return [
        variant._replace(options=(*variant.options, *options, *covariance))
        for variant in variants
        for covariance in ((), ("sandwich",))
    ]


#: Each extension's family and variants.
EXTENSIONS = {
    "binary": ("binomial", MIXED),
    "counts": ("poisson", MIXED),
    "sandwich": ("gaussian", _paired(PUBLISHED)),
    "sandwich-parm": (
        "gaussian",
        _paired([each for each in PUBLISHED if each.random == "intercept"], "parm"),
    ),
}


def simulate(family: str, factors: dict, rng: np.random.Generator) -> pd.DataFrame:
    """A data set of Study I, with an outcome of the family.

    On the link scale, all fixed and random effects are scaled by one factor. At the centre of the
    design, a row then has as much information about them as a row of Study I.
    """
    if family == "gaussian":
        return glmmtree.simulate_growth(**factors, random_state=rng)
    data = glmmtree.simulate_growth(**factors, var_residual=0, random_state=rng)
    effects = data["y"].to_numpy() / VAR_RESIDUAL**0.5
    if family == "binomial":
        return data.assign(y=rng.binomial(1, expit(effects / 0.5)))
    return data.assign(y=rng.poisson(COUNT * np.exp(effects / COUNT**0.5)))


def score(fit: glmmtree.Fit) -> dict:
    """Whether the tree is true or splits on noise, and what the check of its splits makes of it."""
    splits = fit.splits()
    false = ~splits["variable"].isin(recovery.TRUE_SPLITS.values())
    unsupported = splits["checked_p"] > ALPHA
    # A check that could not run gets a warning too. `lmtree` has no checks, and so no `level`.
    warned = unsupported | (splits["checked_p"].isna() & splits["level"].notna())
    pruned = fit.prune("unsupported").splits() if unsupported.any() else splits
    return {
        "false split": bool(false.any()),
        "unwarned": bool((false & ~warned).any()),
        "true tree": splits["variable"].to_dict() == recovery.TRUE_SPLITS,
        "true tree, pruned": pruned["variable"].to_dict() == recovery.TRUE_SPLITS,
        "rules": " | ".join(fit.rules()),
    }


def _trial(
    family: str, factors: dict, variants: list[Variant], rng: np.random.Generator
) -> list[dict]:
    data, model = simulate(family, factors, rng), recovery.MODEL._replace(family=family)
    return [measure(model, variant, data, score) for variant in variants]


def _means(values: pd.DataFrame, variant: pd.Series) -> pd.DataFrame:
    """Each column's mean for each variant, and beside it the Monte Carlo standard error."""
    table = values.astype(float).groupby(variant, observed=True).agg(["mean", "sem"])
    return table.set_axis([name + ", SE" * (kind == "sem") for name, kind in table], axis=1)


def _report(rows: pd.DataFrame, folder: Path) -> None:
    fits = report.successes(rows, folder)
    title = (
        "The mean number of splits. Then the shares of trees with a split on a noise covariate; "
        "with such a split that no warning names; and with exactly the true variables in the true "
        'places, before and after prune("unsupported"). SE is the Monte Carlo standard error.'
    )
    report.write_table(_means(fits[COLUMNS], fits["variant"]), folder / "recovery", title)
    recovery.draw_figures(fits, folder)

    keys = ["variant", "repetition", "cell"]
    sandwich = fits[fits["variant"].str.endswith("sandwich")]
    if len(sandwich):
        plain = sandwich["variant"].str.removesuffix(", sandwich")
        new, old = sandwich.assign(variant=plain).set_index(keys), fits.set_index(keys)
        new, old = new.align(old, join="inner", axis=0)
        changes = new[COLUMNS].astype(float) - old[COLUMNS].astype(float)
        changes.insert(0, "same tree", new["rules"] == old["rules"])
        title = "The share of equal trees, and the sandwich's means less the outer product's."
        table = _means(changes, changes.index.get_level_values("variant"))
        report.write_table(table, folder / "differences", title)


def _design(options: argparse.Namespace) -> runner.Study:
    family, variants = EXTENSIONS[options.extension]
    cells = recovery.cells(options.quick)
    return runner.Study(options.extension, cells, variants, partial(_trial, family), _report, {})


def main(arguments: list[str] | None = None) -> None:
    """Run an extension from the command line."""
    parser = runner.make_parser(__doc__)
    parser.add_argument("extension", choices=EXTENSIONS)
    runner.command(parser, _design, arguments)


if __name__ == "__main__":
    main()
