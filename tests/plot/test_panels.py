"""What is drawn agrees with `predict` and with the data."""

import numpy as np
import pandas as pd
import pytest

from glmmtree import glmertree, glmtree, lmer, lmertree, lmtree


def curves(axes):
    return [line.get_xydata() for line in axes.lines if line.get_gid() == "fitted"]


@pytest.mark.parametrize("term", ["poly(time, 2)", "ns(time, 3)", "log(time + 1) + I(time^2)"])
def test_curves_are_predictions_over_raw_time(term, growth):
    fit = lmertree(f"y ~ {term} | u5 + (1 | id) | u1", growth, cluster="id")
    for axes, level in zip(fit.plot().axes, "ab", strict=True):
        [(x, y)] = [curve.T for curve in curves(axes)]
        assert (x[0], x[-1]) == (0, 4) and len(x) > 20
        new = pd.DataFrame({"time": x, "u1": level, "u5": growth["u5"].mean()})
        np.testing.assert_allclose(y, fit.predict(new, re_form="~0"))


def test_a_curve_for_each_arm(growth, words):
    fit = lmer("y ~ u1 * time + (1 | id)", growth)
    figure = fit.plot()
    for (x, y), arm in zip((c.T for c in curves(figure.axes[0])), "ab", strict=True):
        new = pd.DataFrame({"time": x, "u1": arm})
        np.testing.assert_allclose(y, fit.predict(new, re_form="~0"))
    assert {"u1 = a", "u1 = b", "time"} <= set(words(figure))


@pytest.mark.parametrize(
    ("term", "offset", "name"),
    [(" + offset(log(days))", None, "Rate: n / days"), ("", "log_days", "Rate: n / exp(offset)")],
)
def test_counts_with_an_exposure_are_rates(term, offset, name, growth, words):
    rng = np.random.default_rng(0)
    growth["days"] = rng.uniform(1, 3, len(growth))
    growth["log_days"] = np.log(growth["days"])
    growth["n"] = rng.poisson(growth["days"] * np.exp(0.3 * growth["time"]))
    fit = glmtree(f"n ~ time{term} | u1", growth, family="poisson", maxdepth=1, offset=offset)
    figure = fit.plot("growth")
    x, y = curves(figure.axes[0])[0].T
    a, b = fit.coef().iloc[0]
    np.testing.assert_allclose(y, np.exp(a + b * x))
    observed = figure.axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(observed, np.sort(growth["n"] / growth["days"]))
    assert name in words(figure)


def test_combined_averages_the_fitted_values(tree, growth):
    means = tree.fitted().groupby([tree.predict(type="node"), growth["time"]]).mean()
    drawn = [curves(axes)[0][:, 1] for axes in tree.plot(fitted="combined").axes]
    np.testing.assert_allclose(np.concatenate(drawn), means)


def test_data_and_fit_can_each_be_left_out(tree):
    assert not curves(tree.plot(fitted="none").axes[0])
    axes = tree.plot(observed=False).axes[0]
    assert curves(axes) and not axes.collections


def test_trajectories_follow_subjects_in_shuffled_rows(growth):
    fit = lmer("y ~ time + (1 | id)", growth.sample(frac=1, random_state=0))
    drawn = {tuple(path[:, 1]) for path in fit.plot().axes[0].collections[0].get_segments()}
    assert drawn == {tuple(rows["y"]) for _, rows in growth.groupby("id")}


def test_thousands_of_subjects_are_thinned_alike_each_time(words):
    rng = np.random.default_rng(0)
    data = {"id": np.arange(9000) // 3, "t": np.arange(9000) % 3, "y": rng.normal(size=9000)}
    fit = lmtree("y ~ t | id", data, cluster="id", maxdepth=1)
    first, second = fit.plot(), fit.plot()
    paths = [figure.axes[0].collections[0].get_segments() for figure in (first, second)]
    assert len(paths[0]) == 300
    np.testing.assert_array_equal(*paths)
    assert "At most 300 ids" in " ".join(words(first))


def test_a_covariate_in_clinics_is_no_time(trial, words, check):
    fit = lmertree("depression ~ treatment + age + anxiety | clinic | duration", trial)
    figure = fit.plot()
    check(figure)
    assert len(figure.axes) == 2 * len(fit.coef())
    assert {"age", "anxiety", "treatment = therapy", "Observed"} <= set(words(figure))
    assert len(fit.plot(x="age").axes) == len(fit.coef())


def test_bars_are_observed_proportions(trial):
    fit = glmertree("recovered ~ treatment | clinic | duration", trial, family="binomial")
    shares = trial.groupby([fit.predict(type="node"), "treatment"])["recovered"].mean()
    heights = [bar.get_height() for axes in fit.plot().axes for bar in axes.patches]
    np.testing.assert_allclose(heights, shares)


def test_boxes_span_the_quartiles(services):
    fit = lmertree("improvement ~ 1 | service | age + emotional", services)
    by_leaf = services.groupby(fit.predict(type="node"))["improvement"]
    boxes = [axes.patches[0].get_bbox().intervaly for axes in fit.plot().axes]
    np.testing.assert_allclose(boxes, by_leaf.quantile([0.25, 0.75]).unstack())


def test_node_sizes(tree, growth, words):
    ids = growth.query(tree.rules()[3])["id"]
    both = {f"{len(ids)} rows", f"{ids.nunique()} ids"}
    assert both <= set(words(tree.plot())) and both <= set(words(tree.plot(type="simple")))
    assert both & set(words(tree.plot(nodesize_level=1))) == {f"{len(ids)} rows"}
    figure = tree.plot(nodesize_level=2, type="simple", labels={"id": "children"})
    assert f"{ids.nunique()} children" in words(figure) and f"{len(ids)} rows" not in words(figure)


def test_a_named_time_with_its_own_ticks(growth, check):
    growth["root"] = growth["time"] ** 0.5
    fit = lmertree("y ~ 1 | id | u1", growth, cluster="id")
    figure = fit.plot("growth", time="root", xticks={0: "start", 1: "1 year", 2: "4 years"})
    check(figure)
    ticks = figure.axes[1].get_xticklabels()
    assert [(t.get_position()[0], t.get_text()) for t in ticks] == [
        (0, "start"),
        (1, "1 year"),
        (2, "4 years"),
    ]


def test_caterpillars_show_the_intervals(tree):
    bounds = tree.confint(0.8).xs("time", level="coefficient")
    segments = tree.plot("tree.coef", level=0.8).axes[1].collections[0].get_segments()
    np.testing.assert_allclose([segment[:, 0] for segment in segments], bounds)
    modes = tree.ranef(cond_var=True)["id"].sort_values("time", ascending=False)
    segments = np.array(tree.plot("ranef").axes[1].collections[0].get_segments())
    upper = modes["time"] + 1.959964 * modes["var(time)"] ** 0.5
    np.testing.assert_allclose(segments[:, 1, 0], upper, atol=1e-6)


def test_residuals_are_the_fit_s_own(tree):
    points = tree.plot("residuals").axes[0].lines[1].get_xydata()
    table = pd.concat([tree.fitted(), tree.residuals()], axis=1).sort_values("residual")
    np.testing.assert_allclose(points, table)


def test_curves_are_those_of_the_panels_with_their_rules(growth, check, words):
    growth["arm"] = np.where(growth["id"] % 2, "therapy", "control")
    fit = lmtree("y ~ time * arm | u1 + u2", growth, cluster="id")
    figure = fit.plot("curves")
    check(figure)
    [axes] = figure.axes
    np.testing.assert_allclose(curves(axes), [c for a in fit.plot().axes for c in curves(a)])
    assert {"Node 3, therapy", "u1 = a; u2 ≤ 0", "arm = control"} <= set(words(figure))
    labels = [text for text in figure.texts if text.get_text().startswith("Node")]
    heights = [text.get_position()[1] for text in labels]
    np.testing.assert_array_equal(np.argsort(heights), np.argsort([c[-1, 1] for c in curves(axes)]))


def test_ordinal_panels_stack_shares_under_the_fitted_boundaries(growth, check, words):
    levels = ["none", "mild", "severe"]
    data = growth.query("id <= 80").assign(
        pain=pd.cut(growth["y"], [-99, -1, 2, 99], labels=levels)
    )
    fit = glmertree("pain ~ time | id | u1", data, family="ordinal", cluster="id")
    figure = fit.plot(orientation="horizontal", width=3.5)
    check(figure)
    assert set(levels) <= set(words(figure))
    axes, rows = figure.axes[1], data.query("u1 == 'b'")
    shares = pd.crosstab(rows["pain"], rows["time"], normalize="columns")
    np.testing.assert_allclose(
        [bar.get_height() for bar in axes.patches], shares.to_numpy().ravel()
    )
    new = pd.DataFrame({"time": curves(axes)[0][:, 0], "u1": "b"})
    below = fit.predict(new, type="probabilities", re_form="~0").cumsum(axis=1).iloc[:, :-1]
    np.testing.assert_allclose([curve[:, 1] for curve in curves(axes)], below.T)
    # The mean rank is the number of categories, less the cumulative shares.
    boundaries = np.array(curves(fit.plot(fitted="population").axes[1]))
    [rank] = curves(fit.plot(fitted="population", bands=True).axes[1])
    np.testing.assert_allclose(rank[:, 1], 3 - boundaries[:, :, 1].sum(axis=0))
