import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeWarning, glmer, lmer, load_dataset

MODELS = {
    "curve": (lmer, "y ~ poly(time, 2) * dose + u4 + (1 + time | id)", {}),
    "ml": (lmer, "y ~ time * u1 + (1 | id) + (1 | site)", {"REML": False, "weights": "w"}),
    "line": (lmer, "y ~ time + (1 | id)", {}),
    "slopes": (lmer, "y ~ time + (1 + time | id)", {}),
    "binary": (glmer, "high ~ time + (1 | id)", {"family": "binomial"}),
}


@pytest.fixture(scope="session")
def r():
    return json.loads((Path(__file__).parent / "reference.json").read_text())


@pytest.fixture(scope="session")
def thin():
    """The rows of reference.R."""
    d = load_dataset("growth_curve").query("id <= 40 and (id * 7 + time * (id % 5 + 1)) % 11 > 1")
    dose = pd.Categorical.from_codes(d["id"] % 3, ["none", "low", "top"])
    count = np.random.default_rng(1).poisson(np.exp(d["y"] / 4))
    return d.assign(site=d["id"] % 6, w=1 + d["id"] % 3, high=(d["y"] > 0) * 1, dose=dose, n=count)


@pytest.fixture(scope="session")
def models(thin):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GLMMTreeWarning)
        return {name: fit(formula, thin, **more) for name, (fit, formula, more) in MODELS.items()}
