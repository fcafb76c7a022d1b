"""Time the jobs that users wait for, on the simulated growth curves of 250 subjects.

    python -m benchmarks.waits jobs [--released PATH] [--method offset]
    python -m benchmarks.waits cores
    python -m benchmarks.waits first
    python -m benchmarks.waits agreement

`jobs` gives CPU times, beside those of the checkout at PATH. `cores` gives times by the clock for
one and two workers. `first` times a first fit with its summary, from the start of Python.
`agreement` sets resamples that lean on the fit's variances against those that are fitted in full.
Every job has its default number of resamples or trees, and the sides that are compared take turns.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import glmmtree

ROOT = Path(__file__).parents[1]
FORMULA = "y ~ time | (1 + time | id) | u1 + u2 + u3 + u4 + u5 + u6 + u7 + u8"
BINARY = FORMULA.replace("(1 + time | id)", "id")
JOBS = ("calibrate", "calibrate, binary", "stability", "compare", "power")
FORESTS = {"forest, 500 subjects": 500, "forest, 5,000 subjects": 5000}
FIRST = """
import time, warnings, glmmtree
imported = time.process_time()
warnings.simplefilter("ignore")
data = glmmtree.load_dataset("growth_curve")
str(glmmtree.{}.summary())
print([time.process_time(), time.process_time() - imported])
"""


def fit_tree(is_binary: bool, method: str) -> glmmtree.Fit:
    """The tree that the jobs start from."""
    data = glmmtree.load_dataset("growth_curve")
    if is_binary:
        high = np.random.default_rng(1).logistic(data["y"], 2) > data["y"].median()
        return glmmtree.glmertree(BINARY, data.assign(y=high), family="binomial", method=method)
    return glmmtree.lmertree(FORMULA, data, method=method)


def run_job(name: str, method: str, workers: list[int]) -> list[tuple[float, float]]:
    """The seconds of CPU and of the clock that a call takes with each number of `workers`."""
    warnings.simplefilter("ignore")
    fit = fit_tree(name.endswith("binary"), method)
    if name in FORESTS:
        job = partial(
            glmmtree.lmerforest, FORMULA, glmmtree.simulate_growth(FORESTS[name], random_state=1)
        )
    else:
        job = partial(getattr(glmmtree, name.partition(",")[0]), fit)
    seconds = []
    for n_jobs in workers:
        cpu, clock = time.process_time(), time.perf_counter()
        job(random_state=1, n_jobs=n_jobs)
        seconds.append((time.process_time() - cpu, time.perf_counter() - clock))
    return seconds


def in_new_process(code: str, checkout: Path = ROOT) -> np.ndarray:
    """The numbers that some code prints, with the package of a checkout."""
    paths = os.pathsep.join(map(str, [checkout, ROOT / "benchmarks"]))
    settings = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=settings)
    return np.array(json.loads(printed))


def timed(checkout: Path, *arguments: object) -> np.ndarray:
    """`run_job` in a new process, as (calls, 2)."""
    code = f"import json, waits; print(json.dumps(waits.run_job{arguments!r}))"
    return in_new_process(code, checkout)


def jobs(options: argparse.Namespace) -> pd.DataFrame:
    """CPU seconds. The checkouts take turns, because a machine's speed drifts."""
    rows = {}
    for name in JOBS:
        checkouts = {"now": ROOT}
        if options.released and name != "power":  # which earlier releases lack
            checkouts["released"] = options.released.resolve()
        rounds = [
            {key: timed(path, name, options.method, [1])[0, 0] for key, path in checkouts.items()}
            for _ in range(options.rounds)
        ]
        rows[name] = pd.DataFrame(rounds).min()
    table = pd.DataFrame(rows).T
    if options.released:
        table["times as fast"] = table["released"] / table["now"]
        table.loc["geometric mean", "times as fast"] = np.exp(np.log(table["times as fast"]).mean())
    return table


def cores(options: argparse.Namespace) -> pd.DataFrame:
    """Seconds by the clock. Only the first call with two workers has to start them."""
    rows = {}
    for name in (*JOBS, *FORESTS):
        calls = [2, *[1, 2] * options.rounds]
        first, *later = timed(ROOT, name, options.method, calls)[:, 1]
        one, two = np.reshape(later, (-1, 2)).T
        rows[name] = np.median(one), first, np.median(two), np.median(one / two)
    return pd.DataFrame(rows, ["one worker", "two, first call", "two", "times as fast"]).T


def first(options: argparse.Namespace) -> pd.DataFrame:
    """CPU seconds up to the first summary, with and without starting Python and the package."""
    binary = f"{BINARY!r}, data.assign(y=data['y'] > 0), family='binomial'"
    calls = {"lmertree": f"{FORMULA!r}, data", "glmertree": binary}
    codes = [FIRST.format(f"{f}({text}, method={options.method!r})") for f, text in calls.items()]
    rounds = [[in_new_process(code) for code in codes] for _ in range(3 * options.rounds)]
    table = pd.DataFrame(np.min(rounds, axis=0), list(calls), ["in all", "after the import"])
    table.loc["ratio"] = table.loc["glmertree"] / table.loc["lmertree"]
    return table


def agreement(options: argparse.Namespace) -> pd.DataFrame:
    """The largest changes that leaning on the fit makes, with the same resamples."""
    from benchmarks import designs
    from glmmtree.resampling.model import Model

    def results(fit: glmmtree.Fit) -> list[np.ndarray]:
        shares = glmmtree.power(fit, random_state=1)[["any_split", "same_tree"]]
        widths = np.diff(glmmtree.calibrate(fit, random_state=1).confint())
        selected = glmmtree.stability(fit, random_state=1).variables["selected"]
        return [selected.to_numpy(), shares.to_numpy(), np.log(widths)]

    warnings.simplefilter("ignore")
    fits = {"growth curves": fit_tree(False, "marginal"), "binary": fit_tree(True, "marginal")}
    for kind in ("unbalanced", "few", "mixed"):
        case = designs.growth(np.random.default_rng(1), kind, effect=2)
        fits[kind] = glmmtree.lmertree(case.formula, case.data, method="marginal")
    rows = {}
    for name, fit in fits.items():
        leaning = results(fit)
        with patch.object(Model, "near", lambda fit, rows: Model(rows.problem, fit.settings)):
            pairs = zip(leaning, results(fit), strict=True)
        rows[name] = [len(fit.rules()), *(100 * np.abs(a - b).max() for a, b in pairs)]
    columns = ["leaves", "stability, points", "power, points", "an interval's width, %"]
    return pd.DataFrame(rows, columns).T


def main() -> None:
    """Print one of the tables."""
    tables = {table.__name__: table for table in (jobs, cores, first, agreement)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=tables)
    parser.add_argument("--released", type=Path, metavar="PATH")
    parser.add_argument("--method", choices=["marginal", "offset"], default="marginal")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for checkout in filter(None, [ROOT, options.released]):
        compileall.compile_dir(checkout / "glmmtree", quiet=1)  # as pip does when it installs
    print(tables[options.what](options).round(2).to_string())


if __name__ == "__main__":
    main()
