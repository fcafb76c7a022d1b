import pandas as pd
import pytest

from glmmtree import GLMMTreeError, cross_validate, lmtree, tune
from glmmtree.resampling import model, tuning

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def test_each_point_is_the_cross_validation_of_its_update(fit):
    fit = fit.update(minsplit=30, maxdepth=2)
    points = [
        {"minsize": 450},
        {"maxdepth": None},
        {"method": "marginal"},
        {"cluster": None, "ranefstart": True},
        {"formula": ". ~ . | . | u2 + u3"},
    ]
    grid = [{name: [value] for name, value in point.items()} for point in points]
    tuned = tune(fit, grid, folds=2, random_state=4)
    for i, point in enumerate(points):
        alone = cross_validate(fit.update(**point), folds=2, random_state=4)
        assert tuned.folds.query("point == @i")["mse"].tolist() == alone["mse"].tolist()
        expected = [alone["mse"].mean(), alone["mse"].sem()]
        assert tuned.results.loc[i, ["mse", "mse_se"]].tolist() == pytest.approx(expected)
    assert tuned.params == {"maxdepth": None}
    assert tuned.results["maxdepth"].tolist() == [2, None, 2, 2, 2]
    assert tuned.best.coef().equals(fit.update(maxdepth=None).coef())


def test_the_one_standard_error_rule():
    summary = pd.DataFrame(
        {"deviance": [9, 5.4, 5.3, 5], "deviance_se": [5, 1, 1, 0.5], "n_splits": [0, 1, 1, 3]}
    )
    assert (tuning._choose(summary, "min"), tuning._choose(summary, "one_se")) == (3, 2)


def test_a_point_cannot_win_by_failing(fit, monkeypatch):
    solve, calls = model.solve, iter(range(6))
    monkeypatch.setattr(model, "solve", lambda *a: 1 / 0 if next(calls) == 5 else solve(*a))
    tuned = tune(fit, {"maxdepth": [1, 3]}, folds=3, random_state=1)
    assert tuned.results["n_failed"].tolist() == [0, 1]
    assert tuned.results["deviance"].idxmin() == 1
    assert tuned.params == {"maxdepth": 1}


def test_a_seed_fixes_mtry(fit):
    first, second = (tune(fit, {"mtry": [2]}, folds=2, random_state=1) for _ in range(2))
    assert first.results.equals(second.results)
    assert first.best.rules().equals(fit.update(**second.params).rules())


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "must be a dict"),
        ({"alfa": [0.1]}, "Did you mean 'alpha'"),
        ({"method": ["offset"]}, "no argument 'method'"),
        ({"alpha": 0.1}, "list of one or more"),
        ({"alpha": []}, "list of one or more"),
        ({"alpha": [0.1, 2]}, "alpha=2"),
        ({"weights": ["u2"]}, "cannot be tuned"),
        ({"formula": ["u2 ~ time | u1"]}, "response is another"),
        ({"formula": ["y ~ time | gappy"]}, "other rows"),
    ],
)
def test_bad_grids(growth, grid, message):
    fit = lmtree("y ~ time | u1", growth.assign(gappy=growth["u2"].where(growth["id"] > 1)))
    with pytest.raises(GLMMTreeError, match=message):
        tune(fit, grid)
