import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeError, lmer, lmtree, stability


@pytest.mark.filterwarnings("ignore:Of 20 resampled fits")
@pytest.mark.parametrize("random", ["id", "(1 + time | id)"])
def test_the_true_variables_recur_and_noise_does_not(fit, random):
    stable = stability(fit.update(f". ~ . | {random} | ."), n=20, random_state=1)
    selected = stable.variables["selected"]
    assert (selected[["u1", "u2", "u3"]] > 0.9).all()
    assert (selected.drop(["u1", "u2", "u3"]) <= 0.25).all()
    assert stable.cuts.loc[["u2", "u3"], "median"].abs().max() < 0.5  # the true cuts are 0


def test_subsamples_hold_whole_subjects_once(fit, growth, trained_on):
    stability(fit, n=3, fraction=0.5, random_state=1)
    for rows in trained_on:
        assert growth["id"].iloc[rows].value_counts().tolist() == [5] * 125
    assert len({rows.tobytes() for rows in trained_on}) == 3


def test_tables_count_the_trees_grown_by_hand(growth, trained_on):
    fit = lmtree("y ~ time | u2 + u3 + u4", growth, maxdepth=3, alpha=1)
    stable = stability(fit, n=5, by="id", random_state=1)
    trees = {i + 1: fit.update(data=growth.iloc[r]).splits() for i, r in enumerate(trained_on)}
    splits = pd.concat(trees, names=["resample"]).reset_index()
    columns = ["resample", "node", "variable", "threshold"]
    assert stable.splits[columns].equals(splits[columns])
    for name, own in splits.groupby("variable"):
        shares = [own["resample"].nunique() / 5, (own["node"] == 1).sum() / 5, len(own) / 5]
        assert stable.variables.loc[name].tolist()[:3] == shares


def test_cut_intervals_are_quantiles_of_the_cuts_at_the_top(growth):
    fit = lmtree("y ~ time | u3", growth, maxdepth=3, alpha=1)
    stable = stability(fit, n=5, by="id", level=0.5, random_state=1)
    top = stable.splits.query("depth == 1")["threshold"]
    assert len(stable.splits) > 5
    assert stable.cuts.loc["u3"].tolist() == [5, *top.quantile([0.5, 0.25, 0.75])]


def test_null_data_gives_few_splits():
    rng, shares = np.random.default_rng(1), []
    for _ in range(20):
        subject = {name: rng.normal(size=100).repeat(3) for name in ("a", "b", "c", "level")}
        data = pd.DataFrame(subject).assign(id=np.arange(100).repeat(3))
        data["y"] = data["level"] + rng.normal(size=300)
        fit = lmtree("y ~ 1 | a + b + c", data, cluster="id")
        shares.append(stability(fit, n=10, random_state=rng).variables["root"].sum())
    assert np.mean(shares) < 0.1


def test_each_resample_draws_its_own_mtry(fit):
    stable = stability(fit.update(mtry=1, maxdepth=2, alpha=1, random_state=1), 8, random_state=1)
    assert stable.splits["variable"].nunique() > 2


def test_dates_and_ordered_levels_keep_their_kind(growth):
    growth["day"] = pd.Timestamp("2020-06-01") + pd.to_timedelta(growth["u2"].round(), "D")
    growth["grade"] = pd.cut(growth["u3"], [-99, -4, 0, 4, 99], labels=["$d$", "c", "b", "a"])
    fit = lmtree("y ~ time | u1 + day + grade", growth, cluster="id")
    stable = stability(fit, n=5, random_state=1)
    assert stable.cuts.loc["grade", "median"] == "c"
    assert abs(stable.cuts.loc["day", "median"] - pd.Timestamp("2020-06-01")).days <= 1
    figure = stable.plot(width=6, labels={"day": "Day of entry"})
    assert (figure.get_figwidth(), figure.axes[1].get_xlabel()) == (6, "Cut in Day of entry")
    bars, day, grade = stable.plot().axes
    assert [bar.get_width() for bar in bars.containers[0]] == sorted(
        stable.variables["selected"], reverse=True
    )
    assert sum(bar.get_height() for bar in day.containers[0]) == stable.cuts.loc["day", "n"]
    assert "≤ c" in [label.get_text() for label in grade.get_xticklabels()]


def test_trees_without_splits(fit):
    stable = stability(fit.update(maxdepth=1), n=2)
    assert stable.cuts.empty and stable.splits.empty
    assert not stable.variables.any(axis=None)
    assert "2 trees, each on 158 of the 250 groups of 'id'" in repr(stable)
    assert len(stable.plot().axes) == 1


def test_bad_arguments(fit, growth):
    for name, value in {"n": 0, "fraction": 1, "level": 95}.items():
        with pytest.raises(GLMMTreeError, match=f"{name}={value}"):
            stability(fit, **{name: value})
    with pytest.raises(GLMMTreeError, match="has none"):
        stability(lmer("y ~ time + (1 | id)", growth))
