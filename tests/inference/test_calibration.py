import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import glmmtree as g
from glmmtree import GLMMTreeError
from glmmtree.fit import contents
from glmmtree.inference.replicates import Calibration, Replicate
from glmmtree.resampling.calibration import bootstrap
from glmmtree.resampling.units import Units
from tests.kinds import fit_kind

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.fixture(scope="module")
def pair():
    data = g.load_dataset("growth_curve").query("id <= 80")
    fit = g.lmertree("y ~ time | u4 + (1 | id) | u1 + u2 + u3", data, cluster="id")
    return fit, g.calibrate(fit, n=12, random_state=1)


def test_the_quantiles_are_those_of_the_replicates_errors():
    rng, covariance = np.random.default_rng(0), np.diag([1.0, 4, 1, 4, 9])
    sd = np.sqrt(covariance.diagonal()) * [1, 2, 1, 2, 3]
    errors = sd * rng.normal(size=(2000, 5))
    errors[::2, 0] = np.nan
    calibration = Calibration(tuple(Replicate(e, covariance) for e in errors), 2, 1)
    # Of a tree with three leaves: an intercept, a slope, the global effect, and two slopes.
    gradient = np.eye(7)[[4, 1, 6, 1]] - np.outer([0, 0, 0, 1], np.eye(7)[5])
    assert_allclose(calibration.quantiles(gradient), 1.96 * np.array([1, 2, 3, 2]), 0.05)
    assert_allclose(calibration.equality(np.array([1]))[0], (errors[:, 1] - errors[:, 3]) ** 2 / 8)


def test_only_intervals_and_p_values_change(pair):
    for call in (lambda f: f.tidy(), lambda f: f.effects("time", compare=[0, 4])):
        plain, wide = map(call, pair)
        kept = ["estimate", "se", "df", "statistic"]
        assert_frame_equal(plain[kept], wide[kept])
        assert (wide["upper"] >= plain["upper"]).all() and (wide["upper"] > plain["upper"]).any()
    new = {"time": 2, "u1": "a", "u2": 1, "u3": 1, "u4": 0}
    predicted = pair[1].predict(new, re_form="~0", interval="confidence")
    means = pair[1].means({"time": 2, "u4": 0}).set_index("node")
    assert_allclose(predicted["upper"], means["upper"][pair[1].predict(new, type="node")])
    assert "calibrated for the tree search" in str(pair[1].summary())


def test_p_values_match_the_intervals(pair):
    table = pair[1].tidy()
    row = (table["p_value"] - 0.2).abs().idxmin()
    ends = pair[1].confint(1 - table["p_value"][row]).iloc[row]
    assert ends.abs().min() < 1e-7


def test_calibrated_leaves_can_be_compared_and_saved(pair, tmp_path):
    pair[1].save(tmp_path / "model.json")
    loaded = g.load(tmp_path / "model.json")
    for call in (lambda f: f.moderation(), lambda f: f.effects("time", between=True)):
        assert_frame_equal(call(loaded), call(pair[1]))
        assert call(loaded)["p_value"].notna().all()


def test_another_tree_or_other_rows_drop_the_calibration(pair, growth):
    for fit in (pair[1].refit(growth), pair[1].prune(pair[1].splits().index[-1])):
        assert "are calibrated" not in str(fit.summary())


def test_the_result_does_not_depend_on_the_workers(pair):
    from joblib import parallel_config

    with parallel_config("threading"):
        again = g.calibrate(pair[0], n=12, random_state=1, n_jobs=2)
    assert again.confint().equals(pair[1].confint())


def test_a_subjects_copies_are_different_subjects_of_the_same_site(thin):
    problem = contents(g.lmer("y ~ time + (1 | id) + (1 | site)", thin)).training.problem
    drawn = bootstrap(problem, Units("id", problem.factors[0].codes), np.random.default_rng(0))
    assert [factor.n_levels for factor in drawn.factors] == [40, 6]
    assert np.bincount(drawn.factors[0].codes).max() == 5
    assert len(np.unique(drawn.outcome.y)) < 0.8 * drawn.n


def test_fits_without_a_search_are_refused(pair, models, growth):
    for fit, message in ((models["line"], "lmer"), (pair[0].refit(growth), "refit")):
        with pytest.raises(GLMMTreeError, match=message):
            g.calibrate(fit)


@pytest.mark.parametrize(
    "name", ["lmtree", "marginal", "glmertree", "semtree", "longcart", "waves"]
)
def test_other_kinds_of_tree_can_be_calibrated(name, sample):
    fit = fit_kind(name, sample)[0]
    plain, wide = fit.confint(), g.calibrate(fit, 2, random_state=1).confint()
    assert (wide["upper"] >= plain["upper"]).all()
