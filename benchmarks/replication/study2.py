"""Study II: LM(M) trees, SEM trees and LongCART on the simulated data sets of Study I."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.replication import recovery, report, runner
from benchmarks.replication.variants import RANDOM_PARTS, Variant

VARIANTS = [
    Variant("lmtree", "none", ("cluster",)),
    Variant("lmertree", "intercept", ("cluster",)),
    Variant("lmertree", "slope", ("cluster",)),
    *(Variant("semtree", random, (test,)) for test in ("lrt", "score") for random in RANDOM_PARTS),
    Variant("longcart", "intercept"),
]
#: The paper's share of data sets whose first split is on u1.
PAPER = {
    "semtree none, lrt": 1.000,
    "semtree intercept, lrt": 0.998,
    "semtree slope, lrt": 0.992,
    "semtree none, score": 0.761,
    "semtree intercept, score": 0.879,
    "semtree slope, score": 0.999,
    "longcart intercept": 0.000,
}


def _design(options: argparse.Namespace) -> runner.Study:
    cells = recovery.cells(options.quick)
    return runner.Study("study2", cells, VARIANTS, recovery.trial, _report, {})


def _report(rows: pd.DataFrame, folder: Path) -> None:
    fits = report.successes(rows, folder)
    recovery.write_tables(fits, folder, PAPER)
    recovery.draw_figures(fits, folder)

    times = fits.groupby("variant", observed=False)["seconds"].agg(["mean", "median", "max"])
    report.write_table(times, folder / "time", "CPU seconds for one fit.")
    figure, (ax,) = report.panels(fits, 1, 5.5)
    report.boxes(ax, fits, "seconds")
    ax.set(xscale="log", xlabel="CPU seconds for one fit (quartiles and range)")
    report.save(figure, folder / "time")


def main(arguments: list[str] | None = None) -> None:
    """Run the study from the command line."""
    runner.command(runner.make_parser(__doc__), _design, arguments)


if __name__ == "__main__":
    main()
