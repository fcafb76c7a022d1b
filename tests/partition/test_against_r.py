"""Trees without random effects against partykit, on simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmmtree
from tests.reference.stored import R_VALUES, describe, panel


@pytest.mark.filterwarnings("ignore:False splits")
@pytest.mark.parametrize("case", R_VALUES["partykit"], ids=describe)
def test_partykit(case):
    args = dict(case["args"])
    fit = getattr(glmmtree, case["fun"])(case["formula"], panel(), **args)
    tests = fit.sctest(1)
    assert_allclose(tests["statistic"], case["statistic"], rtol=1e-4)
    if "ordinal" in args:  # R simulates these p-values
        assert_allclose(tests["p_value"], case["p_value"], atol=0.005)
    else:
        assert_allclose(np.log(tests["p_value"]), np.log(case["p_value"]), rtol=1e-3, atol=1e-4)
    sizes = fit.predict(type="node").value_counts().sort_index()
    assert (list(sizes.index), list(sizes)) == (case["leaves"], case["sizes"])
    assert_allclose(fit.coef(), case["coef"], atol=1e-4)
    assert_allclose(fit.se(), case["se"], rtol=1e-3)
