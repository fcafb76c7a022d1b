"""Forecasts from a history, against dense algebra and against the fit's own predictions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from glmmtree.cli import main
from glmmtree.fit import contents
from glmmtree.results import forecast

Z = stats.norm.ppf(0.975)
SERIAL = {"correlation": "ar1(time | id)"}
ONE_LEAF = {"maxdepth": 1, "method": "lrt", "residual": "common", **SERIAL}


def pupils(n=60, rho=0.0, seed=0):
    """Simulated pupils in six schools, with six waves."""
    rng = np.random.default_rng(seed)
    who, time = np.divmod(np.arange(6 * n), 6)
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    noise = rng.multivariate_normal(np.zeros(6), rho**lags, n).ravel()
    y = time + rng.normal(0, 1.5, 6)[who % 6] + rng.normal(0, 1.5, n)[who] + noise
    y += rng.normal(0, 0.5, n)[who] * time
    data = pd.DataFrame({"id": who, "school": who % 6, "time": time, "y": y, "late": time > 2})
    trials = rng.integers(5, 30, len(y))
    return data.assign(u=who % 5, n=trials, k=rng.binomial(trials, expit((y - 2) / 4)))


@pytest.fixture(scope="module")
def data():
    return pupils(rho=0.6)


@pytest.fixture(scope="module")
def serial(data):
    return g.lmer("y ~ time + (1 + time | id)", data, variance="late", **SERIAL)


@pytest.fixture
def normal_quantiles(monkeypatch):
    monkeypatch.setattr(forecast, "t_quantile", lambda df, level: Z)


def test_own_rows_give_the_fitted_values_under_any_name(kind, sample):
    fit = kind[0]
    groups = contents(fit).record.encoding.groups
    if not any(group.columns for group in groups):
        with pytest.raises(GLMMTreeError, match="this model has none"):
            fit.predict(sample, history=sample)
        return
    if contents(fit).training.arrays:
        with pytest.raises(GLMMTreeError, match="array as `weights`"):
            fit.predict(sample, history=sample)
        return
    subject = "id" if any("id" in group.name for group in groups) else "site"
    own = sample[sample[subject].isin(sample[subject].iloc[[5, 10]])].dropna()
    twins = own.assign(**{subject: "twin " + own[subject].astype(str)})
    for rows in (own, twins):
        found = fit.predict(rows, history=rows, interval="confidence")
        assert_allclose(found["fit"], fit.predict(own), rtol=1e-4, atol=1e-4)
        assert ((found["lower"] <= found["fit"]) & (found["fit"] <= found["upper"])).all()


def test_correlated_and_unequal_residuals_match_dense_algebra(serial, normal_quantiles):
    time, seen = np.array([4, 1, 3, 0, 2, 5, 7.5]), np.arange(7) < 3
    rows = pd.DataFrame({"id": "new", "time": time, "late": time > 2, "y": 2 * np.sin(time)})
    estimates, x = contents(serial).record.estimates, np.vander(time, 2, increasing=True)
    sd = np.sqrt(estimates.residual_variances)[rows["late"].astype(int)]
    v = np.outer(sd, sd) * serial.autocorrelation ** np.abs(np.subtract.outer(time, time))
    v += x @ estimates.random[0].covariance @ x.T
    gain = np.linalg.solve(v[seen][:, seen], v[seen][:, ~seen]).T
    slope = x[~seen] - gain @ x[seen]
    variance = v[~seen][:, ~seen] - gain @ v[seen][:, ~seen] + slope @ estimates.vcov @ slope.T
    found = serial.predict(rows[~seen], history=rows[seen], interval="prediction")
    assert_allclose(found["fit"], slope @ estimates.fixed + gain @ rows["y"][seen])
    assert_allclose(found["upper"] - found["fit"], Z * variance.diagonal() ** 0.5)


def test_a_growth_tree_carries_residuals_as_the_mixed_model_does():
    data = pupils(200, rho=0.4)
    tree = g.semtree("y ~ time | (1 + time | id) | u", data, **ONE_LEAF)
    model = g.lmer("y ~ time + (1 + time | id)", data, REML=False, **SERIAL)
    child = data.query("id == 3").assign(id=-1)
    found, expected = (fit.predict(child[4:], history=child[:4]) for fit in (tree, model))
    assert_allclose(found, expected, 1e-3)


def test_without_random_effects_only_the_last_residual_counts(data):
    tree = g.semtree("y ~ time | (0 | id) | u", data, **ONE_LEAF)
    child = data.query("id == 3").assign(id=-1)
    curve = tree.predict(child)
    carried = (child["y"] - curve).iloc[3] * tree.autocorrelation.iloc[0] ** np.array([1, 2])
    found = tree.predict(child[4:], history=child[:4], interval="prediction")
    assert_allclose(found["fit"], curve[4:] + carried)
    assert (found["upper"] - found["lower"]).is_monotonic_increasing


@pytest.mark.parametrize("outer", ["school", "wave"])
@pytest.mark.parametrize("is_known", [True, False])
def test_nested_and_crossed_groups_match_dense_algebra(data, outer, is_known, normal_quantiles):
    """A known group's effect is the fit's, and the error is that of the linear forecast."""
    data = data.assign(wave=data["time"])
    fit = g.lmer(f"y ~ 1 + (1 | id) + (1 | {outer})", data)
    rows = pupils(7, seed=1).query("id in (0, 6)").eval("wave = time").eval("id = id + 100")
    rows[outer] += 0 if is_known else 50
    both, n, estimates = pd.concat([data, rows]), len(data), contents(fit).record.estimates
    ties = [
        each.covariance[0, 0] * np.equal.outer(*[both[name].to_numpy()] * 2)
        for name, each in zip(["id", outer], estimates.random, strict=True)
    ]
    v = sum(ties) + estimates.dispersion * np.eye(len(both))
    inverse = np.linalg.inv(v[:n, :n])
    mean = inverse.sum(axis=0) / inverse.sum()
    from_fit = mean + ties[1][n:, :n] @ inverse @ (np.eye(n) - mean)
    own, seen = (v - is_known * ties[1])[n:, n:], (rows["time"] < 4).to_numpy()
    gain = np.linalg.solve(own[seen][:, seen], own[seen][:, ~seen]).T
    weights = np.hstack([from_fit[~seen] - gain @ from_fit[seen], gain @ np.eye(12)[seen]])
    error = weights - np.eye(len(both))[n:][~seen]
    found = fit.predict(
        rows[~seen], allow_new_levels=not is_known, history=rows[seen], interval="prediction"
    )
    assert_allclose(found["fit"], weights @ both["y"], atol=1e-6)
    ratio = (found["upper"] - found["fit"]) / (Z * np.diag(error @ v @ error.T) ** 0.5)
    if is_known and outer == "wave":  # their errors count as independent, which is cautious
        assert ratio.between(1, 1.05).all()
    else:
        assert_allclose(ratio, 1, 1e-6)


def test_subjects_outside_the_history_are_predicted_as_before(serial, data):
    history, others = data.query("id == 0 and time < 3"), data.query("id == 1")
    found = serial.predict(others, history=history, interval="prediction")
    assert_allclose(found, serial.predict(others, interval="prediction"))
    alone = serial.predict(data, re_form="~0")
    assert_allclose(serial.predict(data, re_form="~0", history=history), alone)
    with pytest.raises(GLMMTreeError, match="has not seen"):
        serial.predict(others.assign(id=-1), history=history)


def test_a_saved_model_needs_no_data_and_the_command_line_agrees(serial, data, tmp_path):
    child = data.query("id == 3").assign(id=999)
    model, new, old, out = (str(tmp_path / name) for name in ("m.json", "n.csv", "h.csv", "o.csv"))
    serial.save(model)
    child[4:].to_csv(new, index=False)
    child[:4].to_csv(old, index=False)
    main(["predict", model, new, "--history", old, "--interval", "prediction", "--output", out])
    expected = serial.predict(child[4:], history=child[:4], interval="prediction")
    assert_allclose(pd.read_csv(out)[["fit", "lower", "upper"]], expected)


def test_a_binary_forecast_is_the_mode_and_averages_over_the_normal_curve_there(data):
    fit = g.glmer("high ~ 1 + (1 | id)", data.assign(high=data["y"] > 2))
    estimates = contents(fit).record.estimates
    level, variance = estimates.fixed[0], estimates.random[0].covariance[0, 0]

    def minus_log(b):
        return b**2 / (2 * variance) - 2 * np.log(expit(level + b))

    new, history = {"id": "x"}, {"id": "x", "high": [True, True]}
    mode = minimize_scalar(minus_log).x
    assert_allclose(fit.predict(new, "link", history=history), level + mode, 1e-6)
    bend = np.diff(minus_log(mode + np.array([-1e-3, 0, 1e-3])), 2)[0] / 1e-6
    mean = stats.norm(level + mode, bend**-0.5).expect(expit)
    assert_allclose(fit.predict(new, history=history, average=True), mean, 1e-5)


def test_bad_histories_are_named(serial, data):
    child = data.query("id == 3")
    for history, message in [
        (child.drop(columns="y"), "In `history`.*'y'"),
        (child.drop(columns="id"), "In `history`.*'id'"),
        (pd.concat([child, child]), "two rows at one time"),
        (child.assign(y=np.nan), "there is no row"),
        (child[:0], "there is no row"),
    ]:
        with pytest.raises(GLMMTreeError, match=message):
            serial.predict(child, history=history)
    with pytest.warns(GLMMTreeWarning, match="Dropped 2 of the 6 rows of `history`"):
        found = serial.predict(child, history=child.assign(y=child["y"].where(child["time"] < 4)))
    assert_allclose(found, serial.predict(child, history=child[:4]))


def test_tallies_have_the_quantiles_of_their_share(data):
    new = pd.DataFrame({"time": [0, 5], "n": [10, 40]})
    fits = (
        g.glmer("cbind(k, n - k) ~ time + (1 | id)", data),
        g.glmer("share ~ time + (1 | id)", data.eval("share = k / n"), weights="n"),
    )
    rng = np.random.default_rng(0)
    for fit in fits:
        eta = fit.predict(new, "link", "~0").to_numpy()
        eta = eta + rng.normal(0, fit.varcorr()["sdcor"][0], (100_000, 1))
        counts = np.quantile(rng.binomial(new["n"], expit(eta)), [0.1, 0.9], axis=0)
        found = fit.predict(new, re_form="~0", interval="prediction", level=0.8)
        assert_allclose(found[["lower", "upper"]].T * new["n"], counts)
        with pytest.raises(GLMMTreeError, match="number of trials"):
            fit.predict(new[["time"]], re_form="~0", interval="prediction")


@pytest.mark.parametrize(
    ("grow", "formula"),
    [
        (g.lmerforest, "y ~ time | (1 + time | id) | u"),
        (g.lmerforest, "y ~ time | (1 | school/id) | u"),
        (g.glmerforest, "cbind(k, n - k) ~ time | id | u"),
    ],
)
def test_forests_forecast_and_cross_validate(grow, formula, data, tmp_path):
    data = data.query("time < 3 or y > 2")  # so that a group's size goes with its level
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GLMMTreeWarning)
        forest = grow(formula, data, n_trees=3, random_state=1)
    own = data.query("id < 3")
    assert_allclose(forest.predict(own, history=own), forest.predict(own), atol=1e-5)
    forest.save(tmp_path / "forest.json")
    child = own.assign(id=own["id"] + 100)
    keywords = {"interval": "prediction", "allow_new_levels": True}
    informed = forest.predict(child, history=child, **keywords)
    saved = g.load(tmp_path / "forest.json")
    assert_allclose(saved.predict(child, history=child, **keywords), informed)
    blind = forest.predict(child, **keywords)
    assert_allclose(blind["fit"], forest.predict(child, allow_new_levels=True))
    assert informed.eval("upper - lower").mean() < blind.eval("upper - lower").mean()
    scores = g.cross_validate(forest, folds=2, by="id", random_state=1)
    assert scores["n_test"].sum() == len(data)
    assert 0.5 < scores["deviance"].mean() / forest.oob_error < 1.5
    with pytest.raises(GLMMTreeError, match="saved without"):
        g.cross_validate(saved)
