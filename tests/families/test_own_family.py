"""A family that is defined outside the package, as docs/contributing.md describes."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmmtree as g
from glmmtree.families import Family
from glmmtree.families.outcome import require


class Exponential(Family):
    """Waiting times, whose variance is μ²."""

    name, links, concave_links = "exponential", ("log",), ("log",)
    mean_name = "time"

    def variance(self, mu, phi):
        return mu**2

    def variance_slope(self, mu, phi):
        return 2 * mu

    def unit_deviance(self, y, mu, phi):
        return 2 * (y / mu - 1 - np.log(y / mu))

    def constant(self, outcome, phi):
        return 2 * outcome.weights * (1 + np.log(outcome.y))

    def check_response(self, y, name):
        require(y > 0, y, name, "above 0", "Drop those rows.")

    def distribution(self, stats, mu, phi, trials=None):
        return stats.expon(scale=mu)


@pytest.fixture(scope="module")
def waits():
    data = g.simulate_growth(200, var_residual=0, random_state=1)
    return data.assign(
        eta=data["y"] / 3, y=np.random.default_rng(1).exponential(np.exp(data["y"] / 3))
    )


def test_its_leaves_are_those_of_statsmodels(waits):
    fit = g.glmtree("y ~ time | u1", waits, family="exponential")
    rows = waits.query("u1 == 'a'")
    gamma = sm.families.Gamma(sm.families.links.Log())
    peer = sm.GLM(rows["y"], sm.add_constant(rows["time"]), gamma).fit(scale=1.0)
    assert_allclose([fit.coef().loc[2], fit.se().loc[2]], [peer.params, peer.bse], rtol=1e-4)


def test_it_goes_through_every_layer(waits, tmp_path):
    formula = "y ~ time | id | u1 + u4"
    fit = g.glmertree(formula, waits, family="exponential", method="marginal")
    assert fit.splits()["variable"].tolist() == ["u1"]
    assert "exponential(link='log')" in str(fit.summary())
    ratios = fit.effects("time", type="link", exponentiate=True)
    assert set(ratios["measure"]) == {"time ratio"}
    slopes = [
        np.polyfit(rows["time"], rows["eta"], 1)[0]
        for _, rows in waits.groupby("u1", observed=True)
    ]
    assert ((ratios["lower"] < np.exp(slopes)) & (np.exp(slopes) < ratios["upper"])).all()
    assert np.sign(fit.effects("time")["estimate"]).tolist() == [-1, 1]
    assert len(fit.plot().axes) == 2
    bounds = fit.predict(re_form="~0", interval="prediction")
    assert 0.92 < waits["y"].between(bounds["lower"], bounds["upper"]).mean() < 0.98
    fit.save(tmp_path / "model.json")
    assert g.load(tmp_path / "model.json").predict(waits).equals(fit.predict(waits))
    with pytest.raises(g.GLMMTreeError, match="must be above 0"):
        fit.update(data=waits.assign(y=-waits["y"]))
