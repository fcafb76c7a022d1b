"""Measure how time and memory grow with the data, on simulated growth curves.

    python -m benchmarks.scale [SCENARIO ...] [--rounds N]

Each size runs in a process of its own, so the peak memory includes Python and the data frame.
The sizes take turns, because a shared machine's speed drifts; the medians over rounds are shown.
"""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import glmmtree

#: Each scenario's two numbers of subjects. A subject has five rows.
SIZES = {
    "slope": (20_000, 200_000),
    "shuffled": (20_000, 200_000),
    "marginal": (20_000, 200_000),
    "binomial": (20_000, 200_000),
    "200 variables": (2_000, 20_000),
    "200 leaves": (20_000, 200_000),
    "nested": (20_000, 200_000),
}


def simulate(scenario: str, subjects: int) -> pd.DataFrame:
    """Four subgroups on 8 continuous variables, except where the scenario's name says otherwise."""
    rng = np.random.default_rng(1)
    u = rng.standard_normal((200 if scenario == "200 variables" else 8, subjects))
    intercept, slope = np.sign(u[0]), np.where(u[0] > 0, u[2] > 0, -1.0 * (u[1] < 0))
    if scenario == "200 leaves":
        u[:2] = rng.uniform(0, 1, (2, subjects)) * [[20], [10]]
        intercept, slope = 3 * np.floor(u[0]), np.floor(u[1])
    if scenario == "nested":
        intercept = intercept + rng.standard_normal(subjects // 4).repeat(4)
    time = np.tile(np.arange(5.0), subjects)
    mean = (intercept + rng.standard_normal(subjects)).repeat(5)
    mean += (slope + 0.3 * rng.standard_normal(subjects)).repeat(5) * time
    y = (
        mean / 3 + rng.logistic(size=len(time)) > 0
        if scenario == "binomial"
        else rng.normal(mean, 2)
    )
    columns = {"id": np.arange(subjects).repeat(5), "time": time, "y": y}
    if scenario == "nested":
        columns["family"] = columns["id"] // 4
    data = pd.DataFrame(columns | {f"u{j + 1}": values.repeat(5) for j, values in enumerate(u)})
    if scenario == "shuffled":
        return data.sample(frac=1, random_state=1, ignore_index=True)
    return data


def fit(scenario: str, data: pd.DataFrame) -> glmmtree.Fit:
    """The scenario's model."""
    if scenario == "binomial":
        return glmmtree.glmertree("y ~ time | id | .", data, cluster="id")
    random = "(1 + time | id)" + " + (1 | family)" * (scenario == "nested")
    options = {"method": "marginal"} if scenario == "marginal" else {"cluster": "id"}
    if scenario == "200 leaves":
        options["alpha"] = 1e-4  # so that the 200 true leaves are not split further
    return glmmtree.lmertree(f"y ~ time | {random} | .", data, **options)


def measure(scenario: str, subjects: int) -> tuple[float, int, int, float]:
    """The mean CPU seconds of a warm fit, its iterations and leaves, and the peak memory in GB."""
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    fit(scenario, simulate(scenario, 200))
    data, seconds = simulate(scenario, subjects), []
    while sum(seconds) < 5:  # so that both sizes are averaged over a like span of time
        start, result = time.process_time(), None
        result = fit(scenario, data)
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return float(np.mean(seconds)), result.iterations, len(result.rules()), peak / 1e9


def _measure_apart(scenario: str, subjects: int) -> tuple[float, int, int, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, scenario, subjects).result()


def main() -> None:
    """Print a line for each size, and the ratio of their times per iteration."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(SIZES))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    for scenario in options.scenarios:
        sizes = SIZES[scenario]
        rounds = np.array(
            [[_measure_apart(scenario, n) for n in sizes] for _ in range(options.rounds)]
        )
        print(scenario)
        for n, (seconds, iterations, leaves, peak) in zip(sizes, np.median(rounds, 0), strict=True):
            print(
                f"{n:9,} subjects: {seconds:6.2f} s, {iterations:.0f} iterations, "
                f"{leaves:.0f} leaves, {peak:.2f} GB"
            )
        small, large = (rounds[:, :, 0] / rounds[:, :, 1]).T
        least, median, most = np.quantile(large / small, [0, 0.5, 1])
        print(f"  ratio per iteration: {median:.1f} ({least:.1f} to {most:.1f})", flush=True)


if __name__ == "__main__":
    main()
