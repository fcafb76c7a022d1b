import pytest

from glmmtree import lmertree, load_dataset
from glmmtree.resampling import model


@pytest.fixture(scope="package")
def fit():
    formula = "y ~ time | id | u1 + u2 + u3 + u4 + u5 + u6 + u7 + u8"
    return lmertree(formula, load_dataset("growth_curve"), cluster="id")


@pytest.fixture
def trained_on(monkeypatch):
    """The rows that each resampled fit is given, in order."""
    seen, original = [], model.Model.solve

    def solve(self, rows, seed):
        seen.append(rows)
        return original(self, rows, seed)

    monkeypatch.setattr(model.Model, "solve", solve)
    return seen
