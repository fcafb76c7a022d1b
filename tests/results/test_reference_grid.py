"""What a model that was saved without its data asks for, before it gives means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree as g
from glmmtree.cli import main


def saved(path, formula, family="gaussian"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 2)), columns=["u1", "u2"])
    data["arm"] = rng.integers(2, size=200)
    data["y"] = rng.poisson(np.exp(1 + 0.3 * data["u1"] + 0.3 * data["arm"]))
    fit = g.glmtree(formula, data, family=family, effect="arm", maxdepth=1)
    fit.save(path)
    return fit, g.load(path)


def test_the_treatment_alone_is_asked_for_and_is_enough(tmp_path, capsys):
    fit, again = saved(tmp_path / "fit.json", "y ~ arm | u1 + u2")
    assert main(["table", "means", str(tmp_path / "fit.json")]) != 0
    assert "cannot average over 'arm'. Give values" in " ".join(capsys.readouterr().err.split())
    assert_allclose(again.means({"arm": 1})["estimate"], fit.means({"arm": 1})["estimate"])


def test_under_a_link_the_prognosis_needs_the_data_or_the_link_s_scale(tmp_path):
    fit, again = saved(tmp_path / "fit.json", "y ~ arm | u1 + u2", "poisson")
    with pytest.raises(g.GLMMTreeError, match=r"over 'u1', 'u2'\. Use type='link'"):
        again.means({"arm": 1})
    assert_allclose(*(each.means({"arm": 1}, type="link")["estimate"] for each in (again, fit)))


def test_no_value_is_asked_for_that_cannot_be_given(tmp_path):
    _, again = saved(tmp_path / "fit.json", "y ~ arm | u1 | u1 + u2")
    with pytest.raises(g.GLMMTreeError, match=r"over 'u2'\. Save it with data=True"):
        again.means({"arm": 1, "u1": 0})
