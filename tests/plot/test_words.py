"""What a figure says: names, conditions and cautions."""

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeWarning, lmertree, lmtree
from glmmtree.report.names import Names


def test_labels_replace_every_name(trial, words):
    fit = lmertree("depression ~ treatment | age + (1 | clinic) | duration + sex", trial)
    own = ["depression", "treatment", "therapy", "control", "duration", "clinic", "age"]
    labels = {name: f"Text {i}" for i, name in enumerate(own)}
    plots = [{"which": which} for which in ("tree", "curves", "tree.coef", "global.coef", "ranef")]
    for options in [*plots, {"type": "simple"}]:
        said = " ".join(words(fit.plot(labels=labels, **options)))
        assert "Text" in said and not [name for name in own if name in said]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("arm[T.b]:poly(time, 2)[1]", "Arm: Therapy × poly(Weeks, 2) 1"),
        ("log(time + 1)", "log(Weeks + 1)"),
        ("factor(time > 1)[T.True]", "factor(Weeks > 1): True"),
        ("sex[T.1]", "sex: Boys"),
        ("site[T.a:b]:overtime", "site[T.a:b]:overtime"),
        ("Intercept", "Baseline"),
    ],
)
def test_coefficients_are_named_by_their_parts(name, text):
    labels = {"arm": "Arm", "b": "Therapy", "time": "Weeks", 1: "yes", ("sex", 1.0): "Boys"}
    assert Names(labels | {"log": "no", "Intercept": "Baseline"}).coefficient(name) == text


def test_groups_are_counted_by_name():
    names = ["patient", "Child", "family", "class", "ID"]
    counted = ["2 patients", "2 Children", "2 families", "2 classes", "2 IDs"]
    assert [Names().count(2, name) for name in names] == counted


def test_a_misspelt_label_gets_a_warning(tree):
    with pytest.warns(GLMMTreeWarning, match="Did you mean 'time'"):
        tree.plot(type="simple", labels={"Time": "Years", "u4": "Unused", "other": "Unknown"})


def test_ordered_binary_and_missing_conditions(growth, words):
    levels = ["none", "mild", "moderate", "severe", "worst"]
    growth["pain"] = pd.cut(growth["u2"], [-99, -3, -1.5, 0, 2, 99], labels=levels)
    growth["smoker"] = 1 * (growth["u1"] == "b")
    growth.loc[growth["u3"] > 4, "u3"] = np.nan
    fit = lmtree("y ~ time | smoker + pain + u3", growth, cluster="id", missing="keep", maxdepth=3)
    said = set(words(fit.plot(type="simple")))
    assert {"= 0", "= 1", "≤ moderate", "> moderate", "≤ 0", "> 0 or missing"} <= said
    said = set(words(fit.plot("curves", labels={("smoker", 0): "no"})))
    assert {"smoker = no; pain ≤ moderate", "smoker = 1; u3 > 0 or missing"} <= said


def test_a_date_that_splits_only_by_its_gaps(growth, words):
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(growth["id"] % 9, "D")
    growth["day"] = day.where(growth["u1"] == "a")
    fit = lmtree("y ~ time | day", growth, cluster="id", missing="keep", maxdepth=2)
    assert {"missing", "not missing"} <= set(words(fit.plot(type="simple")))


def test_a_refit_borrows_no_p_values(tree, growth, words):
    assert "p < 0.001" in words(tree.plot(type="simple"))
    said = " ".join(words(tree.refit(growth).plot(type="simple")))
    assert "p <" not in said and "Refitted" in said


def test_every_plot_says_that_the_fit_did_not_converge(growth, tree, check, words):
    with pytest.warns(GLMMTreeWarning, match="did not converge"):
        fit = lmertree("y ~ time | id | u1", growth, cluster="id", maxit=1)
    for which in ("tree", "curves", "tree.coef"):
        check(figure := fit.plot(which))
        assert "did not converge" in " ".join(words(figure))
    assert "converge" not in " ".join(words(tree.plot(type="simple")))


def test_unsupported_splits_are_marked(growth, check, words):
    with pytest.warns(GLMMTreeWarning, match="False splits"):
        fit = lmertree("y ~ time | id | u1 + u4 + u5 + u6", growth, maxdepth=3, alpha=0.2)
    n_failed = (fit.splits()["checked_p"] > 0.2).sum()
    assert 0 < n_failed < len(fit.splits())
    for orientation in ("vertical", "horizontal"):
        check(figure := fit.plot(type="simple", orientation=orientation))
        assert words(figure).count("unsupported") == n_failed
    assert "False splits are likely" in " ".join(words(fit.plot("curves")))
    assert "support" not in " ".join(words(fit.prune("unsupported").plot(type="simple")))
