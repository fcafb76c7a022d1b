"""The simulated design of Studies I and II, in which three splits are to be recovered."""

from pathlib import Path

import numpy as np
import pandas as pd

import glmmtree
from benchmarks.designs import STUDY_ONE
from benchmarks.replication import report
from benchmarks.replication.variants import Model, Variant, measure

MODEL = Model("y", "time", "id", ".")
#: The variable of each inner node of the true tree.
TRUE_SPLITS = {1: "u1", 2: "u2", 5: "u3"}
QUICK_CELLS = (0, 13)
FACTORS = {
    "subjects": "Subjects",
    "var_intercept": "Intercept variance",
    "var_slope": "Slope variance",
    "noise": "Noise covariates",
    "rho": "Correlation",
}


def cells(quick: bool) -> dict[int, dict]:
    """The 32 cells, or two small ones."""
    return {i: cell for i, cell in enumerate(STUDY_ONE) if not quick or i in QUICK_CELLS}


def trial(factors: dict, variants: list[Variant], rng: np.random.Generator) -> list[dict]:
    """Simulate one data set, and fit every variant to it."""
    data = glmmtree.simulate_growth(**factors, random_state=rng)
    return [measure(MODEL, variant, data, _structure) for variant in variants]


def _structure(fit: glmmtree.Fit) -> dict:
    variables = fit.splits()["variable"].to_dict()
    return {"first": variables.get(1, "no split"), "exact": variables == TRUE_SPLITS}


def write_tables(fits: pd.DataFrame, folder: Path, paper: dict[str, float]) -> None:
    """The number of splits and the first split, beside the `paper`'s share of u1."""
    excess = fits["splits"] - len(TRUE_SPLITS)
    sizes = fits.assign(deviation=excess.abs(), over=excess > 0, exact=fits["exact"].astype(float))
    columns = {
        "mean": ("splits", "mean"),
        "SD": ("splits", "std"),
        "MAD": ("deviation", "mean"),
        "over 3": ("over", "mean"),
        "true tree": ("exact", "mean"),
    }
    title = (
        "Number of splits, their mean absolute deviation (MAD) from 3, and the shares of trees "
        "with more than 3 and with exactly the true variables in the true places."
    )
    table = sizes.groupby("variant", observed=False).agg(**columns)
    report.write_table(table, folder / "splits", title)

    named = [*TRUE_SPLITS.values(), "no split"]
    first = fits["first"].where(fits["first"].isin(named), "noise")
    choices = pd.get_dummies(pd.Categorical(first, [*named[:-1], "noise", "no split"]), dtype=float)
    shares = choices.set_axis(fits.index).groupby(fits["variant"], observed=False).mean()
    shares = shares.rename(columns=str).set_axis(shares.index.astype(str))
    shares.insert(1, "paper's u1", pd.Series(paper, dtype=float))
    report.write_table(shares, folder / "first_split", "Variable of the first split, as shares.")


def draw_figures(fits: pd.DataFrame, folder: Path) -> None:
    """The distribution of the number of splits, and its mean at each level of each factor."""
    figure, (ax,) = report.panels(fits, 1, 5.5)
    shares = fits.groupby(fits["variant"].cat.codes)["splits"].value_counts(normalize=True)
    position, splits = (shares.index.get_level_values(level) for level in (0, 1))
    ax.scatter(splits, position, 260 * shares, color=report.BLUE, alpha=0.6, linewidths=0)
    means = fits.groupby("variant", observed=False)["splits"].mean()
    ax.plot(means, range(len(means)), "|", color=report.ORANGE, markersize=14, markeredgewidth=2)
    ax.axvline(len(TRUE_SPLITS), color=report.GREY, linestyle=":", zorder=0)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Splits (area: share of data sets; bar: mean; dotted: truth)")
    report.save(figure, folder / "splits")

    figure, axes = report.panels(fits, len(FACTORS), 1.7)
    for ax, (factor, title) in zip(axes, FACTORS.items(), strict=True):
        means = fits.groupby(["variant", factor], observed=False)["splits"].mean().unstack()
        for level, marker, color in zip(means, "ox", (report.BLUE, report.ORANGE), strict=False):
            ax.plot(means[level], range(len(means)), marker, color=color, label=f"{level:g}")
        ax.axvline(len(TRUE_SPLITS), color=report.GREY, linestyle=":", zorder=0)
        ax.legend(
            title=title,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            columnspacing=0.5,
            handletextpad=0,
        )
        if ax is not axes[0]:
            ax.sharex(axes[0])
    axes[0].autoscale(axis="x")
    axes[len(axes) // 2].set_xlabel("Mean number of splits")
    report.save(figure, folder / "splits_by_factor")
