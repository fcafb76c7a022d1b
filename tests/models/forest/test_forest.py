"""Forests against the truth of simulated data, and against invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import glmmtree as gt
from glmmtree import GLMMTreeError, GLMMTreeWarning, glmerforest, lmerforest
from glmmtree.models.forest.forest import record_of

FORMULA = "y ~ time | id | a + b"


def quick(data, formula=FORMULA, **keywords):
    return glmerforest(formula, data, 6, random_state=1, **{"family": "gaussian"} | keywords)


def error(model, data):
    return np.mean((model.predict(data, re_form="~0") - data["y"]) ** 2)


def test_it_predicts_new_subjects_better_than_a_tree(forest, study, unseen):
    tree = gt.lmertree(forest.formula, study, method="marginal")
    least = np.mean((unseen["y"] - unseen["mean"]) ** 2)
    assert error(forest, unseen) - least < 0.75 * (error(tree, unseen) - least)
    assert forest.oob_error == pytest.approx(error(forest, unseen), rel=0.12)


def test_the_out_of_bag_error_is_that_of_the_bags_that_left_a_subject_out(forest, study):
    record = record_of(forest)
    ensemble, eta = record.ensemble, np.zeros(len(study))
    for bag in ensemble.bags:
        alone = type(record)(record.model, type(ensemble)(ensemble.basis, (bag,)), None)
        out = study["id"].isin(bag.left_out).to_numpy()
        eta[out] += gt.Forest(alone, None).predict(study[out], re_form="~0")
    assert forest.oob_error == pytest.approx(np.mean((study["y"] - eta) ** 2))
    mixed = gt.lmer("left ~ 1 + (1 | id)", study.assign(left=study["y"] - eta), REML=False)
    assert_allclose(forest.ranef()["id"], mixed.ranef()["id"], atol=1e-4)
    assert_allclose(forest.varcorr()["vcov"], mixed.varcorr()["vcov"], rtol=1e-3)


def test_known_subjects_get_their_random_effects(forest, study, unseen):
    added = forest.predict() - forest.predict(study, re_form="~0")
    assert_allclose(added, forest.ranef()["id"]["Intercept"][study["id"]], atol=1e-12)
    with pytest.raises(GLMMTreeError, match="groups that the model has not seen"):
        forest.predict(unseen)
    new = unseen[:8]
    assert forest.predict(new, allow_new_levels=True).equals(forest.predict(new, re_form="~0"))


def test_effects_follow_the_true_ones(forest, study, unseen):
    own = forest.effects("arm", at={"time": 3})
    assert own.index.equals(study.index) and set(own["contrast"]) == {"drug - control"}
    assert own["estimate"].corr(study["c"]) > 0.9
    new = unseen[:12].assign(time=3)
    drug, control = (forest.predict(new.assign(arm=a), re_form="~0") for a in ("drug", "control"))
    assert_allclose(forest.effects("arm", new.drop(columns="arm"))["estimate"], drug - control)
    later, earlier = (forest.predict(new.assign(time=t), re_form="~0") for t in (2, 1))
    slopes = forest.effects("time", new, at={"time": [1.5, 2.5]}).query("time == 1.5")
    assert_allclose(slopes["estimate"], later - earlier, atol=1e-6)


def test_importance_finds_the_true_variables(forest):
    table = forest.importance().set_index("variable")
    assert table.index[0] == "a" and table.index[-1] == "d"
    assert (table["importance"] > 2 * table["se"]).tolist() == [True, True, True, False]
    # Swapping `a` changes its step of 2 for half of the subjects.
    rise, se = table.loc["a"]
    assert rise == pytest.approx(2, abs=2.5 * se) and se < 0.4


def test_units_and_origins_do_not_matter(small):
    moved = small.eval("y = 1e6 + 1000 * y").eval("time = 2000 + time / 4").eval("a = a / 1e5 + 7")
    assert_allclose((quick(moved).predict() - 1e6) / 1000, quick(small).predict(), atol=1e-4)


def test_offsets_are_added_and_weights_are_precisions(small):
    plain, data = quick(small), small.assign(o=np.sin(np.arange(240)), w=50.0)
    both = quick(data.eval("y = y + o"), offset="o", weights="w")
    assert_allclose(both.predict(data), plain.predict(data) + data["o"], atol=1e-4)
    spoilt = small.assign(w=np.where(small["id"] % 4, 1, 1e-6) ** (small["time"] == 2))
    spoilt["y"] += 300 * (spoilt["w"] < 1)
    assert error(quick(spoilt, weights="w"), small) < 1.15 * error(plain, small)


@pytest.mark.parametrize(
    ("random", "unit"),
    [("(1 + time | id)", "id"), ("d + (1 | site/id)", "site"), ("(1 | id) + (1 | rater)", "id")],
)
@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_other_random_parts(study, unseen, random, unit):
    data = study.assign(site=study["id"] // 8, rater=study.index % 11)
    data["y"] += (data["rater"] - 5) / 3 * ("rater" in random)
    forest = quick(data, f"y ~ time | {random} | a + b")
    assert f"groups of '{unit}'" in str(forest.summary())
    assert forest.predict(unseen, re_form="~0").corr(unseen["mean"]) > 0.8
    if "rater" in random:
        assert forest.ranef()["rater"]["Intercept"].corr(pd.Series(range(11))) > 0.95


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_predict_the_mean_over_subjects(study, unseen, family):
    rng = np.random.default_rng(0)
    mean = expit if family == "binomial" else np.exp

    def truth(data):
        return mean((data["mean"] - 3) / 2 + 0.8 * data["level"])

    y = rng.binomial(1, truth(study)) if family == "binomial" else rng.poisson(truth(study))
    forest = quick(study.assign(y=y), family=family)
    predicted = forest.predict(unseen, re_form="~0")
    assert predicted.corr(mean(unseen["mean"] / 2 - 1.5)) > 0.6
    # For counts, the mean at random effects of 0 would be exp(-0.32) times this.
    assert forest.predict(re_form="~0").mean() == pytest.approx(y.mean(), rel=0.05)
    assert forest.predict().mean() == pytest.approx(y.mean(), rel=0.05)
    oracle = gt.glmer("y ~ mean + (1 | id)", study.assign(y=y), family=family)
    assert forest.varcorr()["sdcor"][0] == pytest.approx(oracle.varcorr()["sdcor"][0], abs=0.15)


def test_gaps_can_be_kept_and_unknown_values_are_reported(study):
    data = study.assign(a=study["a"].mask(study["a"] > 0), kind=list("xxxxyyyyzzzz") * 80)
    forest = quick(data, "y ~ time | id | a + kind", missing="keep")
    assert forest.nobs == len(data)
    gap, seen = forest.predict({"time": 1, "a": [np.nan, -1], "kind": "x"}, re_form="~0")
    assert gap - seen == pytest.approx(2, abs=0.5)
    with pytest.warns(GLMMTreeWarning, match=r"has not seen.*\('kind': 2\)"):
        odd = forest.predict(
            {"time": [1, 1, np.nan], "a": -1, "kind": ["new", None, "x"]}, re_form="~0"
        )
    assert_allclose(odd, [seen, seen, np.nan], atol=0.5)


@pytest.mark.parametrize(("trend", "used"), [(True, [0, 3, 4]), (False, [1, 2])])
def test_trend_chooses_the_parts(small, trend, used):
    weights = quick(small, trend=trend).summary().weights.to_numpy()
    assert weights[used].any() and not np.delete(weights, used).any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_trees": 0}, "n_trees=0"),
        ({"mtry": 1.5}, "mtry=1.5"),
        ({"minsize": -1}, "minsize=-1"),
        ({"trend": "yes"}, "trend='yes'"),
        ({"missing": "omit"}, "missing='omit'"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"correlation": "ar1(time | id)"}, "correlated residuals"),
        ({"family": "Gamma"}, r"Gamma\(link='log'\)"),
        ({"formula": "y ~ time | arm | a"}, "there are only 2"),
    ],
)
def test_what_is_refused(small, keywords, message):
    function = glmerforest if "family" in keywords else lmerforest
    with pytest.raises(GLMMTreeError, match=message):
        function(**{"formula": FORMULA, "data": small} | keywords)


def test_what_a_forest_cannot_give(forest, small):
    for call, message in [
        (lambda: quick(small, "y ~ I(1 * (time > 1)) | id | a").effects("time"), "no slope"),
        (lambda: quick(small, "y ~ time | id | time").effects("time"), "no slope"),
        (lambda: forest.predict(type="node"), "no subgroups"),
        (lambda: forest.predict(interval="confidence"), "no standard errors"),
        (lambda: forest.effects("a"), "dependence"),
        (lambda: forest.effects("tiem"), "Did you mean 'time'"),
        (lambda: gt.compare(forest), "not a Forest"),
    ]:
        with pytest.raises(GLMMTreeError, match=message):
            call()


@pytest.mark.parametrize("term", ["log(dose)", "dose"])
def test_slopes_in_a_skewed_column_are_derivatives(small, term):
    dose = np.exp(4 * np.random.default_rng(3).standard_normal(len(small)))
    data = small.assign(dose=dose, y=small["y"] + np.log(dose))
    forest = quick(data, f"y ~ {term} | id | a")
    up, down = (
        forest.predict(data.assign(dose=dose * (1 + h)), re_form="~0") for h in (1e-5, -1e-5)
    )
    assert_allclose(forest.effects("dose", data)["estimate"] * dose, (up - down) / 2e-5, atol=0.01)


@pytest.mark.parametrize("keywords", [{}, {"at": {"time": -1}}, {"compare": [-1, 1]}])
def test_an_effect_outside_the_formulas_domain_is_explained(small, keywords):
    forest = quick(small, "y ~ sqrt(time) | id | a")
    with pytest.warns(GLMMTreeWarning, match="NaN in (60|240) rows.*domain"):
        forest.effects("time", **keywords)


def test_dates_may_be_text_and_a_column_may_be_named_self(small):
    data = small.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * small["time"], "D"))
    data = data.rename(columns={"day": "self"})
    dated, plain = quick(data, "y ~ self | id | a + b"), quick(small)
    found = dated.effects("self", at={"self": "2020-01-16"})["estimate"]
    assert_allclose(10 * found, plain.effects("time", at={"time": 1.5})["estimate"], atol=1e-5)
    found = dated.effects("self", compare=["2020-01-01", "2020-01-21"])["estimate"]
    assert_allclose(found, plain.effects("time", compare=[0, 2])["estimate"], atol=1e-5)
