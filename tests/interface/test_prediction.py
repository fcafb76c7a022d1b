"""New data as users bring it to `predict`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, load


def test_new_groups(mixed, study):
    fit, new = mixed.clean, study[:2].assign(id=[1, 99])
    with pytest.raises(GLMMTreeError, match=r"'99'.*allow_new_levels=True.*re_form=\"~0\""):
        fit.predict(new)
    expected = [fit.fitted()[0], fit.predict(re_form="~0")[1]]
    assert_allclose(fit.predict(new, allow_new_levels=True), expected)


@pytest.mark.parametrize("dtype", [float, str, "category", "Int16"])
def test_groups_are_known_in_another_type(linear, study, dtype):
    assert_allclose(linear.clean.predict(study.astype({"id": dtype})), linear.clean.fitted())


def test_only_the_columns_in_use_are_needed(entry, study):
    fit = entry.clean
    assert_allclose(fit.predict(study[["id", "time", "u"]]), fit.fitted())
    assert_allclose(fit.predict(study[["time", "u"]], re_form="~0"), fit.predict(re_form="~0"))
    with pytest.raises(GLMMTreeError, match="no column 'time'"):
        fit.predict(study[["id", "u"]])


def test_one_row_and_no_rows(shape, study):
    fit = shape(study, "time + sex")
    assert_allclose(fit.predict(study[7:8]), fit.fitted()[7:8])
    assert_allclose(fit.predict(study.iloc[7].to_dict()), fit.fitted()[7:8])
    for empty in (study[:0], pd.DataFrame(columns=study.columns)):
        assert fit.predict(empty).shape == fit.predict(empty, type="node").shape == (0,)


def test_an_unseen_level_of_a_regressor(shape, study):
    fit, new = shape(study, "sex"), study.replace({"sex": {"male": "other"}})
    for method in (fit.predict, fit.refit):
        with pytest.raises(GLMMTreeError, match="'sex' has the level 'other', which the model"):
            method(new)


def test_categories_are_matched_by_label_not_position(linear, study):
    fit = linear(study.astype({"sex": "category"}), "time + as.numeric(sex):time", by="u")
    for sex in (pd.Categorical(study.sex, ["male", "x", "female"]), study.sex):
        assert_allclose(fit.predict(study.assign(sex=sex)), fit.fitted())


def test_booleans_may_come_back_as_0_and_1(linear, study):
    study = study.assign(high=study.u >= 20, late=study.time > 1)
    fit = linear(study, "0 + late", by="high")
    assert_allclose(fit.predict(study.astype({"high": int, "late": float})), fit.fitted())


@pytest.mark.parametrize(("by", "value"), [("u", np.nan), ("band", None), ("band", "new")])
def test_a_missing_or_unseen_value_goes_to_the_larger_child(tree, study, by, value):
    study = study[study.u >= 6].assign(band=lambda d: np.where(d.u < 20, "a", "b"))
    fit = tree(study, by=by)
    assert fit.predict(type="node").value_counts().idxmax() == 3
    with pytest.warns(GLMMTreeWarning, match=f"larger child \\('{by}': 1\\)"):
        assert fit.predict({by: [value]}, type="node").tolist() == [3]


def test_a_missing_regressor_gives_nan_in_its_row(shape, study):
    fit = shape(study, "time + sex")
    new = study[:3].assign(time=[None, 1, 2], sex=["female", None, "female"])
    assert_allclose(fit.predict(new), [np.nan, np.nan, fit.fitted()[2]])


def test_offsets_are_read_from_new_data(shape, study):
    fit = shape(study.assign(o=0.0), offset="o")
    assert_allclose(fit.predict(study.assign(o=1), "link"), fit.predict(type="link") + 1)


def test_every_method_works_without_splits(tree, study, tmp_path):
    fit = tree(study, maxdepth=1)
    assert fit.splits().empty
    assert fit.coef().shape == fit.se().shape == fit.vcov().head(1).shape == (1, 2)
    assert len(study.query(fit.rules()[1])) == 160
    assert set(fit.predict(study[["time"]], type="node")) == {1}
    assert_allclose(fit.fitted() + fit.residuals("response"), study[tree.response])
    assert (fit.confint()["lower"] < fit.confint()["upper"]).all()
    assert len(fit.ranef()) == tree.is_mixed == ("id" in fit.varcorr()["grp"].tolist())
    assert fit.sctest().index.tolist() == ["u", "sex"]
    summary = fit.summary()
    assert all("time" in text for text in (str(fit), str(summary), summary.as_latex()))
    assert fit.refit(study).loglik == pytest.approx(fit.loglik)
    fit.save(tmp_path / "fit.json")
    assert_allclose(load(tmp_path / "fit.json").predict(study), fit.fitted())


@pytest.mark.parametrize(
    "which", ["tree", "growth", "ranef", "tree.coef", "global.coef", "residuals"]
)
def test_every_plot_works_without_splits(linear, study, which):
    import matplotlib.pyplot as plt

    figure = linear(study, group="x + (1 | id)", maxdepth=1).plot(which)
    assert any(axes.has_data() for axes in figure.axes)
    plt.close(figure)
