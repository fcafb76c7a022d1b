import numpy as np
import pandas as pd
import pytest

from glmmtree import lmerforest


def simulate(subjects, seed):
    """A step in `a`, a curve in `b`, and a drug that steepens the slope by `c`. `d` is noise."""
    rng = np.random.default_rng(seed)
    subject, time = np.divmod(np.arange(4 * subjects), 4)
    a, b, c, d, level = rng.standard_normal((5, subjects))[:, subject]
    arm = rng.choice(["control", "drug"], subjects)[subject]
    mean = 2 * (a > 0) + np.abs(b) + time * (0.5 + 0.5 * c * (arm == "drug"))
    columns = {"id": subject, "time": time, "arm": arm, "a": a, "b": b, "c": c, "d": d}
    y = mean + level + rng.standard_normal(len(time))
    return pd.DataFrame(columns).assign(mean=mean, level=level, y=y)


@pytest.fixture(scope="session")
def study():
    return simulate(240, 1)


@pytest.fixture(scope="session")
def small(study):
    return study[:240]


@pytest.fixture(scope="session")
def unseen():
    return simulate(600, 2).eval("id = id + 1000")


@pytest.fixture(scope="session")
def forest(study):
    return lmerforest("y ~ time * arm | id | a + b + c + d", study, 24, random_state=1)
