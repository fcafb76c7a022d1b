import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import glmmtree as gt
from glmmtree import GLMMTreeError, GLMMTreeWarning, cross_validate
from glmmtree.resampling import model

quiet = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
TREE = "y ~ time | id | u1 + u2"


def by_hand(fit, data, trained_on):
    """Each fold's held-out rows and predictions, through the public functions alone."""
    for rows in trained_on:
        held = data.drop(data.index[rows])
        yield (
            held,
            fit.update(data=data.iloc[rows]).predict(held, allow_new_levels=True, average=True),
        )


@pytest.fixture
def small():
    data = gt.simulate_growth(60, noise=0, random_state=3)
    rng = np.random.default_rng(0)
    return data.assign(
        school=data["id"] % 6,
        rater=rng.integers(8, size=len(data)),
        w=rng.integers(1, 4, len(data)),
        o=rng.normal(0, 0.2, len(data)),
        count=rng.poisson(np.exp(1 + data["y"] / 6)),
        positive=np.exp(data["y"] / 6),
        share=1 / (1 + np.exp(-data["y"] / 5)),
    )


def test_no_held_out_subject_reaches_its_training_fold(growth, monkeypatch):
    # An offset too small to matter tells the solver's own input which subject each row is.
    fit = gt.lmertree(TREE, growth, cluster="id", offset=growth["id"] * 1e-9)
    seen, solve = [], model.solve
    monkeypatch.setattr(model, "solve", lambda p, s: seen.append(p.offset) or solve(p, s))
    scores = cross_validate(fit, folds=4, repeats=2, random_state=0)
    held = []
    for offsets, n_test in zip(seen, scores["n_test"], strict=True):
        trained = pd.Series(np.rint(offsets * 1e9)).value_counts()
        assert (trained == 5).all()  # all of a subject's rows, or none
        held.append(set(growth["id"]) - set(trained.index))
        assert 5 * len(held[-1]) == n_test
    for repeat in (held[:4], held[4:]):
        assert sorted(i for fold in repeat for i in fold) == list(range(1, 251))
    assert held[0] not in held[4:]


@quiet
@pytest.mark.parametrize(
    ("function", "formula", "keywords", "by"),
    [
        ("lmertree", TREE, {"cluster": "id", "weights": "w", "offset": "o"}, None),
        ("lmertree", TREE, {"method": "marginal"}, None),
        ("lmertree", "y ~ time | o + (1 + time | id) | u1", {}, "rows"),
        ("lmertree", "y ~ time | (1 | id) + (1 | rater) | u1", {}, None),
        ("lmer", "y ~ time + (1 | school/id)", {}, "id"),
        ("lmtree", "y ~ time | u1 + u2", {}, None),
        ("semtree", "y ~ time | (0 | id) | u1", {}, None),
        ("longcart", TREE, {}, "rows"),
        ("glmer", "count ~ time + (1 | id)", {"family": "poisson", "offset": "o"}, "time"),
        ("glmertree", "count ~ time | id | u1", {"family": "negbin", "nAGQ": 0}, None),
        ("glmtree", "positive ~ time | u1", {"family": "Gamma(link='log')", "cluster": "id"}, None),
        ("betamertree", "share ~ time | id | u1", {"cluster": "id", "maxdepth": 2}, None),
    ],
)
def test_errors_are_those_of_fitting_and_predicting_by_hand(
    small, trained_on, function, formula, keywords, by
):
    fit = getattr(gt, function)(formula, small, **keywords)
    scores = cross_validate(fit, folds=2, by=by, random_state=1)
    expected = [
        metrics.mean_squared_error(
            held[formula.split()[0]], mean, sample_weight=held.get(keywords.get("weights"))
        )
        for held, mean in by_hand(fit, small, trained_on)
    ]
    assert scores["mse"].tolist() == pytest.approx(expected, rel=1e-6)
    assert (scores["deviance"] > 0).all()


@quiet
def test_deviances_are_scikit_learns(small, trial, trained_on):
    cases = [
        (small, "count ~ time | u1", "poisson", metrics.mean_poisson_deviance),
        (small, "positive ~ time | u1", "Gamma(link='log')", metrics.mean_gamma_deviance),
        (trial, "recovered ~ treatment | age", "binomial", lambda *a: 2 * metrics.log_loss(*a)),
    ]
    for data, formula, family, loss in cases:
        trained_on.clear()
        fit = gt.glmtree(formula, data, family=family)
        scores = cross_validate(fit, folds=2, random_state=1)
        folds = by_hand(fit, data, trained_on)
        expected = [loss(held[formula.split()[0]], mean) for held, mean in folds]
        assert scores["deviance"].tolist() == pytest.approx(expected)


@quiet
@pytest.mark.parametrize(
    ("random", "by", "whole"),
    [
        ("(1 | school/id)", None, "school"),
        ("(1 | id) + (1 | school)", None, "school"),
        ("(1 | rater) + (1 | id)", None, "id"),
        ("(1 | id)", "rater", "rater"),
    ],
)
def test_which_groups_are_held_out(small, trained_on, random, by, whole):
    small.loc[::7, "y"] = np.nan
    used = small.dropna()
    cross_validate(gt.lmer(f"y ~ time + {random}", small), folds=3, by=by, random_state=1)
    assert len(trained_on) == 3
    for rows in trained_on:
        assert set(used[whole].iloc[rows]).isdisjoint(used[whole].drop(used.index[rows]))


def test_too_few_outer_groups_fall_back_to_the_subjects(small):
    fit = gt.lmer("y ~ time + (1 | id) + (1 | school)", small.eval("y = y + school"))
    with pytest.warns(GLMMTreeWarning, match="only 6 groups of 'school'.*60 groups of 'id'"):
        assert cross_validate(fit, folds=10)["n_test"].tolist() == [30] * 10


def test_rows_are_held_out_evenly_within_groups(fit, growth, trained_on):
    cross_validate(fit, by="rows", random_state=1)
    assert [set(growth["id"].iloc[rows].value_counts()) for rows in trained_on] == [{4}] * 5


@quiet
@pytest.mark.parametrize(
    ("formula", "remark"),
    [("y ~ time | kind", "larger child"), ("y ~ time + kind | u2", "taken as 0")],
)
def test_a_category_missing_from_a_training_fold(small, formula, remark):
    small["kind"] = small["u1"].astype(str).where(small["id"] != 1, "rare")
    fit = gt.lmtree(formula, small, cluster="id")
    with pytest.warns(GLMMTreeWarning, match=remark):
        assert cross_validate(fit, folds=3, random_state=1)["mse"].notna().all()


def test_given_starting_values_cannot_leak(small):
    given = gt.lmertree(TREE, small, ranefstart=small["y"].to_numpy())
    with pytest.warns(GLMMTreeWarning, match="ranefstart"):
        scores = cross_validate(given, folds=2, random_state=1)
    assert scores.equals(cross_validate(given.update(ranefstart=True), folds=2, random_state=1))


def test_fits_that_cannot_be_resampled(fit, growth, tmp_path):
    fit.save(tmp_path / "bare.json")
    fit.save(tmp_path / "full.json", data=True)
    bad = {"without it": gt.load(tmp_path / "bare.json"), "refit": fit.refit(growth), "a str": ""}
    for call in (cross_validate, gt.stability, lambda f: gt.tune(f, {"alpha": [0.1]})):
        for message, each in bad.items():
            with pytest.raises(GLMMTreeError, match=message):
                call(each)
    scores = cross_validate(gt.load(tmp_path / "full.json"), 2, random_state=1)
    assert scores.equals(cross_validate(fit, 2, random_state=1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"folds": 1}, "folds=1"),
        ({"folds": 251}, "only 250 groups of 'id'"),
        ({"repeats": 0}, "repeats=0"),
        ({"by": "row"}, "Did you mean 'rows'"),
        ({"by": [1, 2]}, "2 values"),
        ({"by": [np.nan, 1, 2, 3, 4] * 250}, "missing in 250"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"random_state": "a"}, "random_state"),
    ],
)
def test_bad_arguments(fit, keywords, message):
    with pytest.raises(GLMMTreeError, match=message):
        cross_validate(fit, **keywords)
