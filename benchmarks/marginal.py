"""Measure method="marginal" beside the paper's algorithm.

    python -m benchmarks.marginal [PART ...] [--jobs N] [--share S]

The parts are null, structure and power. All data is simulated.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import glmmtree
from benchmarks import designs
from benchmarks.designs import Case

SETTINGS = {"default": {}, "cluster": {"cluster": "id"}, "marginal": {"method": "marginal"}}


def _fit(case: Case, setting: str, **options: object) -> tuple[glmmtree.Fit, float]:
    """A fit, and its CPU time in milliseconds."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
        arguments = SETTINGS[setting] | options
        fit = glmmtree.glmertree(case.formula, case.data, family=case.family, **arguments)
    return fit, 1000 * (time.process_time() - start)


def _null(design: str, repetition: int) -> list[dict]:
    everything = designs.GROWTH_DESIGNS | designs.FURTHER_DESIGNS
    case = everything[design](
        np.random.default_rng([1, list(everything).index(design), repetition])
    )
    rows = []
    # The paper's algorithm is off by so much that 100 data sets show it.
    for setting in SETTINGS if repetition < 100 else ["marginal"]:
        fit, ms = _fit(case, setting, **({} if setting == "marginal" else {"maxit": 10}))
        rows.append(
            {
                "design": design,
                "setting": setting,
                "false %": 100 * (len(fit.rules()) > 1),
                "ms": ms,
            }
        )
    return rows


def _structure(cell: int, repetition: int) -> list[dict]:
    rng = np.random.default_rng([2, cell, repetition])
    data, rows = glmmtree.simulate_growth(**designs.STUDY_ONE[cell], random_state=rng), []
    for random in ("id", "(1 + time | id)"):
        for setting in SETTINGS:
            fit, ms = _fit(Case(data, f"y ~ time | {random} | ."), setting)
            splits = fit.splits()["variable"].to_dict()
            found = {
                "exact %": 100 * (splits == {1: "u1", 2: "u2", 5: "u3"}),
                "splits": len(splits),
            }
            rows.append({"design": random, "setting": setting, **found, "ms": ms})
    return rows


def _power(kind: str, repetition: int) -> list[dict]:
    rng = np.random.default_rng([3, designs.KINDS.index(kind), repetition])
    case, rows = designs.growth(rng, kind, effect=0.8), []
    for setting in SETTINGS:
        fit, ms = _fit(case, setting, maxdepth=3, maxit=10)
        exact = fit.splits()["variable"].tolist() == ["u1"]
        rows.append({"design": kind, "setting": setting, "exact %": 100 * exact, "ms": ms})
    return rows


def _table(
    task: Callable, counts: Iterable[tuple[object, int]], options: argparse.Namespace
) -> pd.DataFrame:
    """The means by design and setting, over each design's number of repetitions."""
    jobs = [
        delayed(task)(key, i) for key, n in counts for i in range(max(1, round(n * options.share)))
    ]
    results = Parallel(options.jobs, return_as="generator")(jobs)
    rows = pd.DataFrame(
        row for part in tqdm(results, total=len(jobs), disable=None) for row in part
    )
    means = rows.groupby(["design", "setting"], sort=False).mean()
    return means.unstack().reindex(rows["design"].unique()).round(4)


def main() -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["null", "structure", "power"])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--share", type=float, default=1, help="of the repetitions")
    options = parser.parse_args()
    null = dict.fromkeys(designs.GROWTH_DESIGNS, 1000) | dict.fromkeys(designs.FURTHER_DESIGNS, 300)
    parts = {
        "null": (_null, null.items()),
        "structure": (_structure, [(cell, 30) for cell in range(len(designs.STUDY_ONE))]),
        "power": (_power, [("occasion", 500), ("mixed", 500)]),
    }
    if not set(options.parts) <= set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    for name in options.parts:
        print(f"\n{name}\n{_table(*parts[name], options).to_string()}", flush=True)


if __name__ == "__main__":
    main()
