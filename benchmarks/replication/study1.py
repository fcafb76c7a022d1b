"""Study I: how well LM(M) trees recover four subgroups in simulated growth curves."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.replication import recovery, report, runner
from benchmarks.replication.variants import Variant

OPTIONS = [(), ("cluster",), ("ranefstart",), ("cluster", "ranefstart"), ("marginal",)]
VARIANTS = [
    *(Variant("lmtree", "none", options) for options in OPTIONS[:2]),
    *(Variant("lmertree", random, each) for random in ("intercept", "slope") for each in OPTIONS),
]
#: The paper's share of data sets whose first split is on u1.
PAPER = {str(variant): 1.0 for variant in VARIANTS if "marginal" not in variant.options} | {
    "lmertree intercept, ranefstart": 0.996,
    "lmertree slope, ranefstart": 0.499,
}


def _design(options: argparse.Namespace) -> runner.Study:
    cells = recovery.cells(options.quick)
    return runner.Study("study1", cells, VARIANTS, recovery.trial, _report, {})


def _report(rows: pd.DataFrame, folder: Path) -> None:
    fits = report.successes(rows, folder)
    recovery.write_tables(fits, folder, PAPER)
    recovery.draw_figures(fits, folder)


def main(arguments: list[str] | None = None) -> None:
    """Run the study from the command line."""
    runner.command(runner.make_parser(__doc__), _design, arguments)


if __name__ == "__main__":
    main()
