"""Files written by earlier releases open whole. They are never rewritten.

Each folder in saved/ has a model of every kind in conftest.py, fitted to its simulated sample,
and in expected.json what those models gave before they were saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmmtree import load
from glmmtree.results.storage import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
SAVED = Path(__file__).parent / "saved"
FILES = sorted(path for path in SAVED.glob("*/*.json") if path.stem != "expected")
FUNCTIONS = {"bend": lambda x: np.sqrt(x + 1)}


def results(fit, sample):
    new = sample.iloc[[7, 301, 152]].assign(time=[0.5, 3.7, 2.2], w=[1, 2, 3], o=[0.1, 0, -0.2])
    numbers = {
        "predictions": fit.predict(new),
        "intervals": fit.confint(),
        "variances": fit.varcorr()["vcov"],
        "tests": fit.sctest(1)["p_value"],
        "statistics": [fit.loglik, fit.df, fit.nobs, fit.sigma],
    }
    return {name: np.ravel(values).tolist() for name, values in numbers.items()}, list(fit.rules())


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_old_file_gives_its_old_results(path, sample):
    fit = load(path, functions=FUNCTIONS)
    expected, rules = json.loads((path.parent / "expected.json").read_text())[path.stem]
    numbers, found = results(fit, sample)
    assert found == rules
    for name, values in expected.items():
        assert_allclose(numbers[name], values, rtol=1e-9, atol=1e-12)
    assert fit.formula[:20] in str(fit.summary())
    if json.loads(path.read_text())["data"]:
        assert_allclose(fit.update().coef(), fit.coef(), atol=1e-4)
        assert len(fit.residuals()) == fit.nobs


def test_every_format_version_is_kept():
    assert {path.parent.name for path in FILES} == {f"version_{v + 1}" for v in range(VERSION)}
