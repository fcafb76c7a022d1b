"""Predictions for known groups under curved links, against mixed models and simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import glmmtree as gt

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def grow(formula, data, family):
    return gt.glmerforest(formula, data, 6, family=family, random_state=1)


def pupils(family):
    """In 20 schools that differ widely. `mean` is that of a new pupil in the same school."""
    rng = np.random.default_rng(2)
    pupil, time = np.divmod(np.arange(800), 4)
    z, level = rng.standard_normal((2, 200))[:, pupil]
    eta = rng.standard_normal(20)[pupil // 10] + 2 * (z > 0) - 1
    inverse, sd = (expit, 1.5) if family == "binomial" else (np.exp, 0.6)
    mu = inverse(eta + sd * level)
    y = rng.binomial(5, mu) if family == "binomial" else rng.poisson(mu)
    mean = inverse(eta + sd * level[::4, None]).mean(axis=0)
    return pd.DataFrame({"id": pupil, "school": pupil // 10, "time": time, "z": z}).assign(
        y=y, mean=mean
    )


@pytest.mark.parametrize(
    ("response", "family"), [("y", "poisson"), ("cbind(y, 5 - y)", "binomial")]
)
def test_a_new_pupil_gets_the_mean_of_a_known_school(response, family):
    data = pupils(family)
    forest = grow(f"{response} ~ time | (1 | id) + (1 | school) | z", data, family)
    new = forest.predict(data.assign(id=-1), allow_new_levels=True)
    side = data["z"] > 0
    expected = data["mean"].groupby(side).mean()
    assert_allclose(new.groupby(side).mean(), expected, atol=0.05 * expected.max())
    assert new.corr(data["mean"]) > 0.85
    assert_allclose(forest.predict(re_form="~(1 | school)"), new)
    nobody = forest.predict(data.assign(id=-1, school=-1), allow_new_levels=True)
    assert nobody.equals(forest.predict(data, re_form="~0"))


def fanning(family):
    rng = np.random.default_rng(1)
    subject, time = np.divmod(np.arange(400), 5)
    z, level, slope = rng.standard_normal((3, 80))[:, subject]
    eta = 0.3 * level + 0.35 * slope * time
    draws = {
        "poisson": rng.poisson(np.exp(1.5 + eta)),
        "Gamma(link='log')": np.exp(eta) * rng.gamma(20, 1 / 20, 400),
        "binomial": rng.binomial(20, expit(2 * eta - 2)) / 20,
    }
    return pd.DataFrame({"id": subject, "time": time, "z": z, "y": draws[family]})


@pytest.mark.parametrize("family", ["poisson", "Gamma(link='log')", "binomial"])
def test_known_subjects_with_random_slopes_are_predicted_as_by_the_true_model(family):
    data, y = fanning(family), "cbind(20 * y, 20 - 20 * y)" if family == "binomial" else "y"
    forest = grow(f"{y} ~ time | (1 + time | id) | z", data, family)
    model = gt.glmer(f"{y} ~ time + (1 + time | id)", data, family=family)
    found, expected = (each.predict().groupby(data["time"]).mean() for each in (forest, model))
    assert_allclose(found, expected, rtol=0.08)
    assert found[4] == pytest.approx(expected[4], rel=0.03)
    # The forest's own errors for left-out subjects add to the spread of the slopes.
    assert 0.95 < forest.varcorr()["sdcor"][1] / model.varcorr()["sdcor"][1] < 1.2


def test_the_typical_group_is_saved_and_a_file_without_one_adds_its_random_effects(tmp_path):
    data, path = fanning("poisson"), tmp_path / "forest.json"
    forest = grow("y ~ time | (1 + time | id) | z", data, "poisson")
    forest.save(path)
    assert gt.load(path).predict(data).equals(forest.predict(data))
    document = json.loads(path.read_text())
    del document["forest"]["typical_group"], document["checksums"]["forest"]
    path.write_text(json.dumps(document))
    earlier, effects = gt.load(path), forest.ranef()["id"].loc[data["id"]].to_numpy()
    added = earlier.predict(data, "link") - earlier.predict(data, "link", "~0")
    assert_allclose(added, effects[:, 0] + effects[:, 1] * data["time"], atol=1e-10)
