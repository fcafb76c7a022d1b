"""Time the likelihood-ratio semtree on 250 simulated subjects: CPU time, one thread, warm.

python -m benchmarks.semtree
"""

import time
import warnings

import numpy as np
import pandas as pd

import glmmtree

DATA_SETS, RUNS = 5, 2
FORMULA = "y ~ time | (1 + time | id) | ."
#: The share of visits that are missed, and how far a visit may lie from its planned time.
CASES = {"complete": (0, 0), "missing visits": (0.2, 0), "continuous time": (0, 0.3)}


def simulate(missed: float, jitter: float, seed: int) -> pd.DataFrame:
    """A data set of Study I, with five visits and eight covariates."""
    rng = np.random.default_rng(seed)
    data = glmmtree.simulate_growth(250, random_state=rng)
    data["time"] = data["time"] + rng.uniform(-jitter, jitter, len(data))
    return data[rng.random(len(data)) >= missed]


def seconds(data: pd.DataFrame, residual: str) -> float:
    """The CPU time of one fit."""
    start = time.process_time()
    glmmtree.semtree(FORMULA, data, method="lrt", residual=residual)
    return time.process_time() - start


def main() -> None:
    """Print each case's median and range over data sets, of the least time of a few runs."""
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    for name, (missed, jitter) in CASES.items():
        sets = [simulate(missed, jitter, seed) for seed in range(DATA_SETS)]
        residual = "common" if jitter else "occasion"
        times = np.min([[seconds(data, residual) for data in sets] for _ in range(RUNS)], axis=0)
        print(
            f"{name}: {np.median(times):.2f} s ({times.min():.2f} to {times.max():.2f})", flush=True
        )


if __name__ == "__main__":
    main()
