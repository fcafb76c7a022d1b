"""Draws from a fit: a model fitted to a large one recovers the parameters."""

import numpy as np
import pandas as pd
import pytest

import glmmtree as gt
from glmmtree.fit import contents
from glmmtree.results.simulate import draw_outcome

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def design(subjects, seed=0):
    rng = np.random.default_rng(seed)
    ids, time = np.divmod(np.arange(5 * subjects), 5)
    data = pd.DataFrame({"id": ids, "time": time, "u": ids % 2, "arm": ids // 2 % 2})
    data["eta"] = 0.3 + 0.15 * time + 0.6 * rng.normal(size=subjects)[ids]
    data["w"], data["m"] = rng.choice([0.25, 4], len(ids)), rng.integers(2, 9, len(ids))
    return data, rng


def share(eta):
    return 1 / (1 + np.exp(-eta))


RESPONSES = {
    "binomial": lambda e, r: np.where(r.random(len(e)) < share(e), "yes", "no"),
    "poisson": lambda e, r: r.poisson(np.exp(e + 1)) * (r.random(len(e)) > 0.2),
    "negbin": lambda e, r: r.poisson(np.exp(e + 1) * r.gamma(3, 1 / 3, len(e))),
    "ordinal": lambda e, r: 2 + np.digitize(e + r.logistic(size=len(e)), [-0.5, 0.5, 2]),
    "Gamma(link='log')": lambda e, r: r.gamma(5, np.exp(e) / 5),
    "inverse.gaussian(link='log')": lambda e, r: r.wald(np.exp(e), 20),
    "beta": lambda e, r: r.beta(12 * share(e), 12 * share(-e)),
}


def assert_recovers(fit, again):
    assert (np.abs(again.coef() - fit.coef()) < 4 * again.se()).all(axis=None)
    np.testing.assert_allclose(again.varcorr()["sdcor"], fit.varcorr()["sdcor"], rtol=0.2)
    assert again.sigma == pytest.approx(fit.sigma, rel=0.12)


@pytest.mark.parametrize("family", RESPONSES)
def test_a_large_draw_recovers_each_family(family):
    (data, rng), (large, _) = design(150), design(1500)
    data["y"] = RESPONSES[family](data["eta"].to_numpy(), rng)
    fit = gt.glmer("y ~ time + (1 | id)", data, family=family, zero_inflation=family == "poisson")
    large["y"] = fit.simulate(newdata=large, random_state=1)["sim_1"]
    again = fit.update(data=large)
    assert set(large["y"]) == set(data["y"]) or family not in ("binomial", "ordinal")
    assert_recovers(fit, again)
    if family == "ordinal":
        np.testing.assert_allclose(again.thresholds, fit.thresholds, atol=0.12)
    if family == "poisson":
        assert again.zero_probability == pytest.approx(fit.zero_probability, abs=0.02)


def test_tallies_are_drawn_as_they_were_given():
    data, rng = design(600)
    data["s"] = rng.binomial(data["m"], share(data["eta"]))
    fit = gt.glmer("cbind(s, m - s) ~ time + (1 | id)", data)
    drawn = fit.simulate(random_state=1)["sim_1"]
    assert_recovers(fit, fit.update(data=data.assign(s=drawn)))
    shares = gt.glmer("p ~ time + (1 | id)", data.assign(p=data["s"] / data["m"]), weights="m")
    np.testing.assert_allclose(shares.simulate(1, data, random_state=1)["sim_1"] * data["m"], drawn)


def test_weights_correlation_and_strata_are_recovered_in_any_row_order():
    data, rng = design(1200)
    noise = rng.normal(size=(1200, 5))
    for t in range(1, 5):
        noise[:, t] = 0.5 * noise[:, t - 1] + 0.75**0.5 * noise[:, t]
    data["y"] = 3 * data["eta"] + noise.ravel() * (1 + data["time"] / 4) / data["w"] ** 0.5
    data = data.sample(frac=1, random_state=0)
    options = {"weights": "w", "correlation": "ar1(time | id)", "variance": "time"}
    fit = gt.lmer("y ~ time + (1 | id)", data, **options)
    drawn = fit.simulate(random_state=1)
    pd.testing.assert_frame_equal(drawn, fit.simulate(1, data, random_state=1))
    again = fit.update(data=data.assign(y=drawn["sim_1"]))
    assert_recovers(fit, again)
    assert again.autocorrelation == pytest.approx(fit.autocorrelation, abs=0.05)


@pytest.mark.parametrize(
    "grow",
    [
        lambda d: gt.lmtree("y ~ time | u", d),
        lambda d: gt.semtree("y ~ time | id | u", d, residual="occasion"),
        lambda d: gt.lmertree("y ~ time + arm | id | u", d, effect="arm"),
    ],
)
def test_each_kind_draws_around_its_predictions_with_its_own_variances(grow):
    data, rng = design(200)
    noise = rng.normal(size=len(data)) * (1 + 2 * data["u"])
    data["y"] = 3 * data["eta"] + data["u"] * (3 + 3 * data["arm"]) + noise
    fit = grow(data)
    draws, expected = fit.simulate(200, random_state=1), fit.predict(re_form="~0")
    error = draws.sub(expected, axis=0)
    assert np.abs(error.mean(axis=1) / error.std(axis=1)).max() < 4.5 / 200**0.5
    bounds = fit.predict(re_form="~0", interval="prediction")
    inside = draws.ge(bounds["lower"], axis=0) & draws.le(bounds["upper"], axis=0)
    np.testing.assert_allclose(inside.mean(axis=1).groupby(data["u"]).mean(), 0.95, atol=0.012)
    record, training, _ = contents(fit)
    own = draw_outcome(record, training.problem, training.leaf, np.random.default_rng(1))
    np.testing.assert_allclose(own.y, draws["sim_1"])


def test_kept_effects_and_bad_input():
    data, rng = design(60)
    data["y"] = 5 * data["eta"] + rng.normal(size=len(data))
    fit = gt.lmer("y ~ time + (1 | id)", data)
    kept = fit.simulate(300, re_form=None, random_state=0)
    np.testing.assert_allclose(kept.mean(axis=1), fit.fitted(), atol=0.3)
    new = fit.simulate(newdata={"id": [1, None, 99], "time": [0, 0, np.nan]})
    assert new["sim_1"].isna().tolist() == [False, True, True]
    for arguments in ({"n": 0}, {"random_state": "a"}, {"newdata": {"time": [1]}}):
        with pytest.raises(gt.GLMMTreeError):
            fit.simulate(**arguments)
