"""Past a limit, input is refused before anything large is built. Just inside, it is taken."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeError, lmer, lmertree, lmtree
from glmmtree.formula import limits
from glmmtree.formula.parts import parse_formula

N = 6000
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(N, 41)), columns=["y", *(f"v{i}" for i in range(40))]).assign(
    id=[f"s{i // 2}" for i in range(N)], g=np.arange(N) % 100
)


def listed(count, sign=" + "):
    return sign.join(f"v{i}" for i in range(count))


REFUSED = {
    "length": (lmtree, "y ~ 1 | v0" + " + v0" * 20_000, "the limit is 100,000"),
    "brackets": (lmtree, f"y ~ {'(' * 500}v0{')' * 500} | v1", "nested over 40 levels"),
    "calls": (lmtree, f"y ~ {'abs(' * 500}v0{')' * 500} | v1", "nested over 40 levels"),
    "signs": (lmtree, f"y ~ {'-' * 500}v0 | v1", "nested over 40 levels"),
    "powers": (lmtree, f"y ~ I(v0{'^1' * 500}) | v1", "nested over 40 levels"),
    "products": (lmtree, f"y ~ 1 | {listed(40, '*')}", "more than 20,000 terms"),
    "crossing": (lmtree, f"y ~ ({listed(500)})^40 | g", "more than 20,000 terms"),
    "repeats": (lmtree, f"y ~ {listed(10, '*')}{'*v0' * 3000} | g", "more than 20,000 terms"),
    "id as regressor": (lmertree, "y ~ id | g | v0", "3,000 columns.*'id'.*limit is 100 "),
    "id crossed": (lmer, "y ~ id * factor(g) + (1 | g)", "300,000 columns.*limit is 1,000 "),
    "global id": (lmertree, "y ~ 1 | id + (1 | g) | v0", "limit is 1,000 columns"),
    "random id": (lmer, "y ~ 1 + (id | g)", "limit is 30 columns"),
    "uncorrelated": (lmer, f"y ~ 1 + ({listed(30)} || g)", "more than 30 random effects"),
    "groupings": (lmer, f"y ~ 1 + (1 | {listed(8, '*')})", "255 grouping factors; the limit is 30"),
    "degree": (lmtree, "y ~ poly(v0, 1e9) | g", "from 1 to 100"),
    "df": (lmtree, "y ~ ns(v0, 5000) | g", "from 1 to 100"),
    "knots": (lmtree, "y ~ bs(g, knots=1:9000) | v0", "at most 100 knots"),
    "sequence": (lmtree, "y ~ I(g %in% 1:1e12) | v0", "at most 10,000 values"),
    "constants": (lmtree, "y ~ I(g %in% c(1:9000, 1:9000)) | v0", "at most 10,000 values"),
    "levels": (lmtree, "y ~ 1 | id", "'id' has 3,000 levels; the limit is 2,000"),
    "ordered": (lmer, "y ~ ordered(g) + (1 | id)", "polynomial contrasts is 95"),
    "huge": (lmtree, "I(y * 1e200) ~ 1 | g", "Rescale"),
    "tiny": (lmtree, "y ~ I(v0 * 1e-200) | g", "Rescale"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused_briefly(case):
    function, formula, message = REFUSED[case]
    with pytest.raises(GLMMTreeError, match=message) as caught:
        function(formula, DATA)
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize("case", ["id as regressor", "id crossed", "random id", "df", "knots"])
def test_refused_before_the_columns_are_built(case):
    function, formula, _ = REFUSED[case]
    tracemalloc.start()
    try:
        with pytest.raises(GLMMTreeError):
            function(formula, DATA)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("formula", [f"y ~ {listed(9)} | g", f"y ~ 1 | {listed(9)}"])
def test_cells(formula, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 5 * N)
    with pytest.raises(GLMMTreeError, match="30,000 cells"):
        lmtree(formula, DATA)


def test_thousands_of_variables_and_deep_brackets_are_taken():
    assert len(parse_formula(f"y ~ 1 | {listed(5000)}", 2).partition) == 5000
    fit = lmtree(f"y ~ {'abs(' * 35}v0{')' * 35} | g", DATA, maxdepth=1)
    assert fit.loglik == lmtree("y ~ abs(v0) | g", DATA, maxdepth=1).loglik
