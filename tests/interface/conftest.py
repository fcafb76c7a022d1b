"""A small simulated study, and every fitting function ready to run on it."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree


def simulate():
    """40 subjects on 4 occasions. The level depends on `u` alone."""
    rng = np.random.default_rng(3)
    subject = np.arange(40).repeat(4)
    time, u = np.tile(np.arange(4), 40), rng.permutation(40)[subject]
    male = subject % 2 == 1
    eta = 2.6 * (u >= 20) - 1.3 + 0.2 * (time - 1.5) + rng.normal(0, 0.5, 40)[subject]
    return pd.DataFrame(
        {
            "id": subject + 1,
            "time": time,
            "u": u,
            "sex": np.where(male, "male", "female"),
            "noise": rng.normal(size=40)[subject],
            "x": rng.normal(size=160),
            "y": eta + rng.normal(0, 0.4, 160),
            "event": (eta + rng.logistic(size=160) > 0).astype(int),
            "count": rng.poisson(np.exp(1 + eta / 2)),
            "share": 1 / (1 + np.exp(-eta - rng.normal(0, 0.4, 160))),
        }
    )


@dataclass(frozen=True)
class Entry:
    """A fitting function, with a response that suits it."""

    name: str
    response: str
    shape: str
    family: str | None = None

    @property
    def is_tree(self):
        return "tree" in self.name

    @property
    def is_mixed(self):
        return "{group}" in self.shape

    def __call__(self, data, node="time", group="id", by="u + sex", y=None, **keywords):
        model = self.shape.format(node=node, group=group, by=by)
        defaults = {"family": self.family} if self.family else {}
        if self.is_tree:
            defaults |= {"cluster": "id", "maxdepth": 2}
        function = getattr(glmmtree, self.name)
        return function(f"{y or self.response} ~ {model}", data, **(defaults | keywords))

    @functools.cached_property
    def clean(self):
        """The fit to the data as simulated."""
        return self(simulate())


ENTRIES = {
    entry.name: entry
    for entry in [
        Entry("lmer", "y", "{node} + (1 | {group})"),
        Entry("glmer", "count", "{node} + (1 | {group})", "poisson"),
        Entry("lmtree", "y", "{node} | {by}"),
        Entry("glmtree", "count", "{node} | {by}", "poisson"),
        Entry("lmertree", "y", "{node} | {group} | {by}"),
        Entry("glmertree", "count", "{node} | {group} | {by}", "poisson"),
        Entry("betamertree", "share", "{node} | {group} | {by}"),
    ]
}


@pytest.fixture(params=ENTRIES)
def entry(request):
    return ENTRIES[request.param]


@pytest.fixture(params=["lmer", "glmtree", "lmertree"])
def shape(request):
    """One function for each shape of formula, for the tests that need many fits."""
    return ENTRIES[request.param]


@pytest.fixture(params=["lmtree", "glmtree", "lmertree"])
def tree(request):
    """The quick trees. The others read their input as `lmertree` does."""
    return ENTRIES[request.param]


@pytest.fixture(params=[name for name, entry in ENTRIES.items() if entry.is_mixed])
def mixed(request):
    return ENTRIES[request.param]


@pytest.fixture(scope="session")
def entries():
    return ENTRIES


@pytest.fixture(scope="session")
def linear():
    return ENTRIES["lmertree"]


@pytest.fixture(scope="session")
def _study():
    return simulate()


@pytest.fixture
def study(_study):
    return _study.copy()


@pytest.fixture(autouse=True)
def _unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", glmmtree.GLMMTreeWarning)
        warnings.filterwarnings("ignore", "The fit is singular")
        # Many tests refit on the same rows, to see that they are read in the same way.
        warnings.filterwarnings("ignore", ".* rows also grew the tree")
        yield


@pytest.fixture(scope="session")
def assert_same():
    def check(fit, other):
        assert fit.nobs == other.nobs
        assert fit.loglik == pytest.approx(other.loglik, abs=1e-5)
        assert_allclose(np.ravel(fit.coef()), np.ravel(other.coef()), atol=1e-4)

    return check
