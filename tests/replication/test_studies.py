"""Each study from its command line, in quick mode."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmmtree
from benchmarks.designs import STUDY_ONE
from benchmarks.replication import extensions, recovery, report, runner, study1, study2, study3

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")]


def quick(study, output, tables, figures, *arguments):
    """Run one repetition, check its files, and give its folder and fits."""
    study.main([*arguments, "--quick", "--repetitions", "1", "--output", str(output)])
    (folder,) = output.iterdir()
    for name in ["failures", *tables]:
        lines = (folder / f"{name}.md").read_text().count("\n|")
        assert lines == len(pd.read_csv(folder / f"{name}.csv")) + 2
    for name in figures:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    fits = pd.read_csv(folder / "fits.csv")
    assert fits["error"].isna().all()
    return folder, fits.set_index(["variant", "cell"]).sort_index()


def simulated(cell):
    return glmmtree.simulate_growth(**STUDY_ONE[cell], random_state=runner.generator(cell, 0))


def test_study1(tmp_path):
    folder, fits = quick(
        study1, tmp_path, ["splits", "first_split"], ["splits", "splits_by_factor"]
    )
    formula, options = "y ~ time | (1 + time | id) | .", {"cluster": "id", "ranefstart": True}
    trees = [glmmtree.lmertree(formula, simulated(cell), **options).splits() for cell in (0, 13)]
    counts, name = np.array([len(tree) for tree in trees]), "lmertree slope, cluster, ranefstart"
    assert fits.loc[name, "splits"].tolist() == counts.tolist()

    table = pd.read_csv(folder / "splits.csv", index_col=0)
    expected = [counts.mean(), counts.std(ddof=1), abs(counts - 3).mean(), (counts > 3).mean()]
    assert table.loc[name, ["mean", "SD", "MAD", "over 3"]].tolist() == pytest.approx(expected)
    shares = pd.read_csv(folder / "first_split.csv", index_col=0)
    assert (len(shares), shares["paper's u1"].count()) == (12, 10)
    assert shares.drop(columns="paper's u1").sum(axis=1).tolist() == pytest.approx([1] * 12)
    assert shares.loc[name, "u1"] == np.mean([tree["variable"].get(1) == "u1" for tree in trees])


@pytest.mark.parametrize(
    ("family", "centre", "scale"), [("binomial", 0, 0.8**0.5), ("poisson", np.log(2), 0.1**0.5)]
)
def test_discrete_outcomes_follow_study1_on_the_link_scale(family, centre, scale):
    factors = {"subjects": 4000, "var_intercept": 0, "var_slope": 0, "noise": 0}
    data = extensions.simulate(family, factors, np.random.default_rng(0))
    data["g"] = np.where(data["u1"] == "a", data["u2"] >= 0, 2 + (data["u3"] >= 0))
    model = smf.glm("y ~ 0 + C(g) + C(g):time", data, family=getattr(sm.families, family.title())())
    fit = model.fit()
    truth = scale * np.array([-1, -1, 1, 1, -1, 0, 0, 1]) + np.repeat([centre, 0], 4)
    assert (abs(fit.params - truth) < 3.5 * fit.bse).all()


def test_extensions_compare_the_covariances_on_the_same_data(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "save", lambda figure, path: None)  # Rendering is slow.
    folder, fits = quick(extensions, tmp_path, ["recovery", "differences"], [], "sandwich-parm")
    name, formula = "lmertree intercept, parm", "y ~ time | id | ."
    opg, sandwich = (
        [glmmtree.lmertree(formula, simulated(c), parm="time", vcov=v).splits() for c in (0, 13)]
        for v in ("opg", "sandwich")
    )
    noise = [tree[~tree["variable"].isin(["u1", "u2", "u3"])] for tree in opg]
    assert fits.loc[name, "false split"].tolist() == [len(each) > 0 for each in noise]
    assert fits.loc[name, "unwarned"].tolist() == [any(e["checked_p"] <= 0.05) for e in noise]
    change = np.array([len(new) - len(old) for new, old in zip(sandwich, opg, strict=True)])
    row = pd.read_csv(folder / "differences.csv", index_col=0).loc[name]
    assert row[["splits", "splits, SE"]].tolist() == pytest.approx(
        [change.mean(), np.ptp(change) / 2]
    )


def test_extensions_fit_the_outcomes_family():
    data = extensions.simulate("poisson", STUDY_ONE[0], runner.generator(0, 0))
    fit = recovery.MODEL._replace(family="poisson").fit(extensions.MIXED[4], data)
    want = glmmtree.glmertree("y ~ time | id | .", data, family="poisson", method="marginal")
    assert fit.loglik == want.loglik


def test_study2(tmp_path):
    folder, fits = quick(
        study2, tmp_path, ["splits", "first_split", "time"], ["splits", "splits_by_factor", "time"]
    )
    tree = glmmtree.semtree("y ~ time | (0 | id) | .", simulated(13), method="lrt").splits()
    assert fits.loc[("semtree none, lrt", 13), "splits"] == len(tree)
    assert pd.read_csv(folder / "first_split.csv")["paper's u1"].count() == 7
    assert (pd.read_csv(folder / "time.csv")["mean"] >= 0).sum() == 10


def test_study3(tmp_path):
    folder, fits = quick(study3, tmp_path, ["mse", "splits"], ["mse", "splits"])
    data = study3.read_outcome(study3.SIMULATED, "science")
    train, test = study3.hold_out(data, runner.generator(2, 0))
    assert (train["CHILDID"].nunique(), test["CHILDID"].nunique()) == (250, 50)
    assert set(train["CHILDID"]).isdisjoint(test["CHILDID"])

    fit = glmmtree.lmertree("score ~ months | CHILDID | .", train, cluster="CHILDID")
    lines = fit.coef().loc[fit.predict(test, type="node")].to_numpy()
    error = np.mean((test["score"] - lines[:, 0] - lines[:, 1] * test["months"]) ** 2)
    assert fits.loc[("lmertree intercept, cluster", 2), "mse"] == pytest.approx(error)
    assert "simulated" in (folder / "mse.md").read_text()
    assert "paper" not in pd.read_csv(folder / "mse.csv")


def test_study3_compares_with_the_paper_and_notices_other_data(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(report, "save", lambda figure, path: None)  # Rendering is slow.
    files = shutil.copytree(study3.SIMULATED, tmp_path / "files")
    arguments = [str(files), "--repetitions", "1", "--output", str(tmp_path)]
    study3.main(arguments)
    table = pd.read_csv(tmp_path / "study3" / "mse.csv", index_col=[0, 1])
    row = table.loc[("reading", "lmertree slope, cluster")]
    assert row["difference"] == pytest.approx(row["mean"] - 0.1269)

    shutil.copy(files / "Math ability data.Rdata", files / "Reading ability data.Rdata")
    with pytest.raises(SystemExit):
        study3.main(arguments)
    assert "other settings (of inputs)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give either the folder"),
        (["nowhere", "--quick"], "Give either the folder"),
        (["nowhere"], "no file 'Math ability data.Rdata'"),
        (["--quick", "--repetitions", "0"], "1 or more"),
    ],
)
def test_study3_explains_bad_arguments(arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        study3.main([*arguments, "--output", str(tmp_path)])
    assert stop.value.code != 0
    assert message in capsys.readouterr().err


def test_study3_checks_the_data():
    data = glmmtree.read_data(study3.SIMULATED / "Science ability data.Rdata")
    assert pd.api.types.is_integer_dtype(data["GENDER"])
    assert study3.prepare(data)["GENDER"].dtype == "category"
    for broken, message in [
        (data.drop(columns=["RACE", "months"]), "lacks the columns months, RACE"),
        (data.assign(score=data["score"].shift()), "missing in score"),
        (data.assign(months="spring"), "must hold numbers"),
        (data.head(750), "has 250 children"),
    ]:
        with pytest.raises(glmmtree.GLMMTreeError, match=message):
            study3.prepare(broken)
