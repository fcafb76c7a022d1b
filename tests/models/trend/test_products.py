"""A trend's design against dense algebra, whether it is summed by cell or by row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import lmertree
from glmmtree.fit import contents
from glmmtree.models.trend.basis import ForestBasis
from glmmtree.models.trend.products import TrendDesign
from glmmtree.models.trend.working import Study

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.parametrize(
    ("tail", "is_by_cell"),
    [
        ("(1 + time | id) | a + b", True),
        ("(1 + time || id) | a + b", True),
        ("(1 | id) + (1 | wave) | a + b", False),
        ("(1 | id) + (1 | rater) | a + b", False),
        ("(1 | id) | a + phase", False),
    ],
)
def test_products_and_predictions(tail, is_by_cell):
    rng, row = np.random.default_rng(0), np.arange(180)
    subject, phase = row // 6, row % 6 // 3
    a, b, level = rng.normal(size=(3, 30))[:, subject]
    data = pd.DataFrame({"id": subject, "a": a, "b": b, "phase": phase, "rater": row % 7})
    data = data.assign(time=rng.random(180), w=rng.uniform(1, 3, 180), wave=row // 3)
    data["y"] = level + rng.normal(size=60)[data["wave"]] + row % 7 / 3 + rng.normal(size=180)
    data = data.sample(frac=0.9, random_state=0)
    fit = lmertree(f"y ~ time | {tail}", data, weights="w", maxdepth=1, cluster="id")
    problem = contents(fit).training.problem
    basis = ForestBasis.of(problem.local, problem.shared, problem.variables, bend=True)
    study = Study.of(problem, basis, problem.subjects, 1.0).with_variances(None)

    plain = [(0, 0, a) for a in range(basis.n_regressors)]
    i, j, a = columns = np.array([*plain, (1, 0, 1), (2, 0, 0), (1, 8, 2), (8, 0, 1), (3, 8, 0)]).T
    dense = (study.features[i] * study.features[j])[:, study.cell] * study.regressors[a]
    covariance = np.diag(1 / problem.outcome.weights)
    for factor, root in zip(study.factors, study.roots, strict=True):
        z = root.T @ factor.values
        covariance += (z.T @ z) * (factor.codes == factor.codes[:, None])
    both = np.vstack([dense, problem.outcome.y])
    expected = both @ np.linalg.solve(covariance * study.scale, both.T)

    design, coef = TrendDesign(study, columns), rng.normal(size=len(a))
    assert design._is_by_cell == is_by_cell
    assert_allclose(design.gram(study.linearised()), expected, atol=1e-9)
    assert_allclose(design.times(coef), coef @ dense, atol=1e-12)
