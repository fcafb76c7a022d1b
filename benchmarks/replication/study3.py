"""Study III: how well trees grown on 250 children of ECLS-K predict the other children's scores."""

import argparse
import hashlib
import itertools
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import glmmtree
from benchmarks.replication import report, runner
from benchmarks.replication.variants import Model, Variant, measure
from glmmtree import GLMMTreeError

OUTCOMES = ("math", "reading", "science")
COVARIATES = [
    *("GENDER", "RACE", "WKSESL", "C1GMOTOR", "C1FMOTOR"),
    *("T1INTERN", "T1EXTERN", "T1INTERP", "T1CONTRO", "P1FIRKDG", "AGEBASELINE"),
]
COLUMNS = ["CHILDID", "score", "months", *COVARIATES]
CATEGORICAL = ["CHILDID", "GENDER", "RACE"]
MODEL = Model("score", "months", "CHILDID", " + ".join(COVARIATES))
TRAINING_CHILDREN = 250
SIMULATED = Path(__file__).with_name("simulated")
SOURCE = "https://github.com/marjoleinF/Partitioning-GCMs-with-GLMM-trees"

#: The paper's mean squared errors, in the order of `OUTCOMES`.
PAPER = {
    Variant("lmtree", "none", ("cluster",)): (0.1407, 0.1274, 0.4190),
    Variant("lmertree", "intercept"): (0.1441, 0.1302, 0.4154),
    Variant("lmertree", "intercept", ("cluster",)): (0.1398, 0.1273, 0.4163),
    Variant("lmertree", "slope", ("cluster",)): (0.1403, 0.1269, 0.4156),
    Variant("lmertree", "intercept", ("ranefstart",)): (0.1441, 0.1302, 0.4151),
}
VARIANTS = [*PAPER, Variant("lmertree", "intercept", ("marginal",))]


def read_outcome(folder: Path, outcome: str) -> pd.DataFrame:
    """One outcome's file, checked and cut down to `COLUMNS`."""
    path = _path(folder, outcome)
    if not path.is_file():
        raise GLMMTreeError(f"{folder} has no file {path.name!r}. Download it from {SOURCE}.")
    try:
        return prepare(_read_frame(path))
    except GLMMTreeError as error:
        raise GLMMTreeError(f"{path}: {error}") from error


def prepare(data: pd.DataFrame) -> pd.DataFrame:
    """The columns that the study needs, with the codes of `CATEGORICAL` as categories."""
    if absent := [name for name in COLUMNS if name not in data]:
        raise GLMMTreeError(
            f"The data lacks the columns {', '.join(absent)}. It must have a row for each child "
            f"and wave, with {', '.join(COLUMNS)}."
        )
    data = data[COLUMNS].astype(dict.fromkeys(CATEGORICAL, "category")).reset_index(drop=True)
    if gaps := [name for name in COLUMNS if data[name].isna().any()]:
        raise GLMMTreeError(f"Values are missing in {', '.join(gaps)}. Keep complete cases only.")
    if not all(pd.api.types.is_numeric_dtype(data[name]) for name in ("score", "months")):
        raise GLMMTreeError("The columns score and months must hold numbers.")
    if (children := data["CHILDID"].nunique()) <= TRAINING_CHILDREN:
        raise GLMMTreeError(
            f"The data has {children} children, which leaves none to predict after training on "
            f"{TRAINING_CHILDREN}."
        )
    return data


def hold_out(data: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of 250 random children, and those of all the others."""
    child = pd.factorize(data["CHILDID"])[0]
    chosen = np.isin(child, rng.choice(child.max() + 1, TRAINING_CHILDREN, replace=False))
    return data[chosen], data[~chosen]


def _path(folder: Path, outcome: str) -> Path:
    return folder / f"{outcome.capitalize()} ability data.Rdata"


def _read_frame(path: Path) -> pd.DataFrame:
    """The file's only data frame, or of several the only one with the study's columns."""
    try:
        return glmmtree.read_data(path)
    except GLMMTreeError:
        frames = []
        with suppress(GLMMTreeError):
            for position in itertools.count(1):
                frames.append(glmmtree.read_data(path, sheet=position))
        if not frames:
            raise
    fitting = [frame for frame in frames if set(COLUMNS) <= set(frame)]
    if len(fitting) != 1:
        raise GLMMTreeError(
            f"{len(fitting)} of its data frames have the columns {', '.join(COLUMNS)}. In R, save "
            "the one to use in a file of its own."
        )
    return fitting[0]


def _trial(
    frames: dict[str, pd.DataFrame],
    factors: dict,
    variants: list[Variant],
    rng: np.random.Generator,
) -> list[dict]:
    train, test = hold_out(frames[factors["outcome"]], rng)

    def error(fit: glmmtree.Fit) -> dict:
        residuals = test["score"] - fit.predict(test, re_form="~0")
        return {"mse": float((residuals**2).mean(skipna=False))}

    return [measure(MODEL, variant, train, error) for variant in variants]


def _design(options: argparse.Namespace) -> runner.Study:
    if options.quick == (options.folder is not None):
        raise GLMMTreeError(
            f"Give either the folder of the files from {SOURCE}, or --quick for simulated ones."
        )
    folder = SIMULATED if options.quick else options.folder
    frames = {outcome: read_outcome(folder, outcome) for outcome in OUTCOMES}
    digests = {o: hashlib.sha256(_path(folder, o).read_bytes()).hexdigest() for o in OUTCOMES}
    cells = {i: {"outcome": outcome} for i, outcome in enumerate(OUTCOMES)}
    write = partial(_report, simulated=options.quick)
    return runner.Study("study3", cells, VARIANTS, partial(_trial, frames), write, digests)


def _report(rows: pd.DataFrame, folder: Path, simulated: bool) -> None:
    fits = report.successes(rows, folder)
    fits = fits.assign(outcome=pd.Categorical(fits["outcome"], OUTCOMES))
    source = "simulated data" if simulated else "ECLS-K"
    groups = fits.groupby(["outcome", "variant"], observed=False)
    errors, splits = (groups[name].agg(mean="mean", SD="std") for name in ("mse", "splits"))
    if not simulated:
        paper = {
            (outcome, str(variant)): value
            for variant, values in PAPER.items()
            for outcome, value in zip(OUTCOMES, values, strict=True)
        }
        errors["paper"] = [paper.get(key, np.nan) for key in errors.index]
        errors["difference"] = errors["mean"] - errors["paper"]
    title = f"Mean squared error on the other children ({source})."
    report.write_table(errors, folder / "mse", title, digits=4)
    report.write_table(splits, folder / "splits", f"Number of splits ({source}).", digits=2)

    for column, label in (("mse", "Mean squared error"), ("splits", "Splits")):
        figure, axes = report.panels(fits, len(OUTCOMES), 2.3)
        for ax, outcome in zip(axes, OUTCOMES, strict=True):
            report.boxes(ax, fits[fits["outcome"] == outcome], column)
            ax.set_title(outcome.capitalize())
            ax.locator_params(axis="x", nbins=4, integer=column == "splits")
            if column == "mse" and not simulated:
                values = errors.loc[outcome, "paper"]
                ax.plot(values, range(len(values)), "x", color=report.ORANGE, zorder=4)
        cross = "; cross: the paper's mean" if column == "mse" and not simulated else ""
        figure.supxlabel(f"{label} on {source} (quartiles and range{cross})", fontsize="medium")
        report.save(figure, folder / column)


def main(arguments: list[str] | None = None) -> None:
    """Run the study from the command line."""
    parser = runner.make_parser(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help=f"holds the files from {SOURCE}")
    runner.command(parser, _design, arguments)


if __name__ == "__main__":
    main()
