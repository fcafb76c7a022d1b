"""Every plot for every kind of fit, the arguments, and matplotlib's state."""

import inspect
import io
import subprocess
import sys
from dataclasses import fields

import matplotlib.figure
import numpy as np
import pytest

import glmmtree as gt
from glmmtree.plot.options import PlotOptions

PLOTS = ("growth", "curves", "ranef", "tree.coef", "global.coef", "residuals")
FITS = {
    "cbind": lambda d: gt.glmtree("cbind(k, 9 - k) ~ time | u1", d, family="binomial"),
    "Gamma glmer": lambda d: gt.glmer(
        "size ~ 1 + (time | id)", d, family="Gamma", offset=d["y"] / 99
    ),
    "beta": lambda d: gt.betamertree("share ~ time | u5 + (1 | id) | u1", d, cluster="id"),
    "stump": lambda d: gt.lmertree("y ~ factor(time > 2) | id | u1", d, cluster="id", maxdepth=1),
    "aliased": lambda d: gt.lmtree("y ~ time + I(2 * time) | u1", d, cluster="id"),
    "semtree": lambda d: gt.semtree("y ~ time | (0 | id) | u1", d),
    "longcart": lambda d: gt.longcart("y ~ time | id | u1", d),
    "empty leaf": lambda d: gt.lmertree("y ~ time | id | u1", d).refit(d[d["u1"] == "a"]),
}


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("kind", FITS)
def test_every_plot_of_every_kind_of_fit(kind, growth, check):
    data = growth[growth["id"] <= 60].copy()
    data["share"] = 1 / (1 + np.exp(-data["y"] / 4))
    data = data.assign(k=(9 * data["share"]).round(), size=data["share"] + 1)
    fit = FITS[kind](data)
    for which in PLOTS:
        check(fit.plot(which, **{"bands": True} if which == "growth" else {}))


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_a_separated_leaf_does_not_set_the_axis(growth, words):
    growth["yes"] = (growth["u1"] == "a") & (growth["y"] > 0)
    fit = gt.glmtree("yes ~ 1 | u1", growth, family="binomial")
    figure = fit.plot("tree.coef")
    bounds = fit.confint().loc[2].iloc[0]
    np.testing.assert_allclose(figure.axes[0].get_xlim(), bounds, atol=0.1)
    assert "separated" in " ".join(words(figure))


def test_nothing_to_show_is_said(tree, trial, words):
    assert words(tree.plot("global.coef")) == ["This model has no global fixed effects."]
    plain = gt.lmtree("depression ~ treatment | duration", trial)
    assert words(plain.plot("ranef")) == ["This model has no random effects."]
    with pytest.warns(gt.GLMMTreeWarning, match="no time variable"):
        plain.plot("growth")
    with pytest.raises(gt.GLMMTreeError, match="neither `cluster` nor random"):
        plain.plot(nodesize_level=2)


def test_a_model_without_its_data(tree, tmp_path, words):
    tree.save(tmp_path / "model.json")
    loaded = gt.load(tmp_path / "model.json")
    assert f"{tree.coef().loc[7, 'time']:.3f}" in words(loaded.plot())
    assert words(loaded.plot("tree.coef")) == words(tree.plot("tree.coef"))
    for which in ("growth", "residuals"):
        with pytest.raises(gt.GLMMTreeError, match="data=True"):
            loaded.plot(which)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fited": "none"}, "Did you mean 'fitted'"),
        ({"ax": None}, "`figure`"),
        ({"which": "grwth"}, "'growth'"),
        ({"time": "tme"}, "Did you mean 'time'"),
        ({"by": "u2"}, "categorical column"),
        ({"x": []}, "column's name"),
        ({"xticks": ["a"]}, "list of numbers"),
        ({"ylim": (2, 1)}, "lower first"),
        ({"nodesize_level": 3}, "1 for rows"),
        ({"figure": 1}, "SubFigure"),
        ({"which": "ranef", "level": 95}, "0.95"),
        ({"which": "ranef", "observed": False}, "no effect"),
        ({"observed": False, "fitted": "none"}, "empty"),
        ({"width": 0}, "inches"),
        ({"width": 7, "figure": matplotlib.figure.Figure()}, "keeps its own size"),
        ({"orientation": "left"}, "'horizontal'"),
        ({"node": 8}, "1 to 7"),
        ({"depth": 1.5}, "whole number"),
        ({"labels": ["y"]}, "a dict"),
        ({"which": "curves", "fitted": "none"}, "fitted curves"),
        ({"bands": True, "fitted": "combined"}, "fitted='typical'"),
        ({"level": 0.9}, "without bands"),
        ({"which": "effects", "variable": "u1"}, "only a partitioning variable"),
        ({"which": "effects", "type": "simple"}, "'response'"),
    ],
)
def test_bad_options(options, message, tree):
    with pytest.raises(gt.GLMMTreeError, match=message):
        tree.plot(**options)


def test_the_signature_and_the_options_agree():
    parameters = inspect.signature(gt.Fit.plot).parameters.values()
    declared = {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}
    assert declared == {field.name: field.default for field in fields(PlotOptions)}


def test_markup_stays_text_in_every_format(trial):
    trial["$x$"] = np.where(trial["duration"] > 14, r"$\bad{$", "50%")
    trial["arm"] = trial["treatment"].map({"control": "<b>", "therapy": "_$a$"})
    figure = gt.lmtree("depression ~ arm | `$x$`", trial).plot()
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        figure.savefig(file := io.BytesIO(), format=kind)
        assert file.getvalue().startswith(start)
        if kind == "pdf":  # Type 3 fonts are drawings, which publishers refuse
            assert b"/CIDFontType2" in file.getvalue() and b"/Type3" not in file.getvalue()
    for text in ("$x$", r"$\bad{$", "50%", "&lt;b&gt;", "_$a$"):
        assert f">{text}</text>" in file.getvalue().decode()


def test_a_fresh_process_gets_a_picture_and_keeps_its_state():
    script = """
import sys, matplotlib, glmmtree as gt
before = dict.copy(matplotlib.rcParams)
figure = gt.lmer("y ~ time + (1 | id)", gt.load_dataset("growth_curve")).plot()
assert figure._repr_png_()[0][1:4] == b"PNG"
assert "matplotlib.pyplot" not in sys.modules and dict.copy(matplotlib.rcParams) == before
figure.show()
assert sys.modules["matplotlib.pyplot"].gcf() is figure
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
