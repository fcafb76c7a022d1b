import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from glmmtree import GLMMTreeError, lmer, load_dataset, simulate_growth


@pytest.mark.parametrize("name", ["growth_curve", "clinic_trial", "service_outcomes"])
def test_the_script_makes_the_shipped_data(name):
    made = runpy.run_path(str(Path(__file__).parents[1] / "data/simulate.py"))[name]().round(3)
    shipped = load_dataset(name)
    assert_frame_equal(made.astype(shipped.dtypes), shipped)


def test_simulated_growth_has_the_stated_parameters():
    data = simulate_growth(8000, var_intercept=4, var_slope=0.4, rho=0.3, random_state=0)
    group = np.where(data["u1"] == "a", data["u2"] >= 0, 2 + (data["u3"] >= 0))
    fit = lmer("y ~ 0 + factor(g) / time + (time || id)", data.assign(g=group))
    assert_allclose(fit.coef(), [-1, -1, 1, 1, -1, 0, 0, 1], atol=0.15)
    assert_allclose(fit.varcorr()["vcov"], [4, 0.4, 5], rtol=0.08)
    assert data["u4"].corr(data["u5"]) == pytest.approx(0.3, abs=0.03)
    assert data["u4"].std() == pytest.approx(5, rel=0.03)


def test_without_residuals_each_subject_is_on_a_line():
    y = simulate_growth(20, var_residual=0, random_state=0)["y"].to_numpy().reshape(5, 20)
    assert_allclose(np.diff(y, 2, axis=0), 0, atol=1e-12)


def test_bad_arguments_are_named():
    with pytest.raises(GLMMTreeError, match="Did you mean 'growth_curve'"):
        load_dataset("growth")
    with pytest.raises(GLMMTreeError, match="rho=2"):
        simulate_growth(rho=2)
