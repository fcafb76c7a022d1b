import inspect
import io
import os

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree
from glmmtree.cli import main
from glmmtree.cli.flags import FITTING, FORESTS, READING, parse_options, with_values
from glmmtree.cli.wording import as_flags
from glmmtree.models.registry import FUNCTIONS

FORMULA = "y ~ time | id | u1 + u2 + u3"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, growth):
    monkeypatch.chdir(tmp_path)
    growth.to_csv("growth.csv", index=False)

    def run(*argv):
        try:
            status = main(argv)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_fit_prints_the_summary_and_draws(run, growth, tmp_path):
    result = run("fit", "growth.csv", FORMULA, "--cluster", "id", "--plot", "tree.png")
    summary = str(glmmtree.lmertree(FORMULA, growth, cluster="id").summary())
    assert result == (0, f"{as_flags(summary)}\n", "")
    assert "--cluster id" in result[1] and "--no-REML" in result[1] and "REML=" not in result[1]
    assert (tmp_path / "tree.png").read_bytes().startswith(b"\x89PNG")


def test_predict_agrees_with_the_library(run, growth):
    run("fit", "growth.csv", FORMULA, "--method", "marginal", "--save", "model.json")
    status, out, _ = run("predict", "model.json", "growth.csv", "--re-form", "~0")
    expected = glmmtree.lmertree(FORMULA, growth, method="marginal").predict(re_form="~0")
    assert status == 0
    assert_allclose(pd.read_csv(io.StringIO(out))["prediction"], expected, atol=1e-12)
    run("predict", "model.json", "growth.csv", "--type", "node", "--output", "nodes.csv")
    assert set(pd.read_csv("nodes.csv")["node"]) == {3, 4, 6, 7}


@pytest.mark.parametrize(
    ("arguments", "title"),
    [
        (["y ~ time + (1 | id)"], "Linear mixed model\n"),
        (["y ~ time | u1"], "Linear model tree"),
        (["y > 0 ~ time | id | u1", "--family", "binomial"], "Generalized linear mixed model tree"),
        (["I(1 / (1 + exp(-y / 5))) ~ 1 | id | u1", "--family", "beta"], "Beta mixed"),
        (["y ~ time | id | u1", "--function", "longcart"], "LongCART"),
    ],
)
def test_the_function_follows_from_the_formula(run, arguments, title):
    assert run("fit", "growth.csv", *arguments)[1].startswith(title)


def test_ids_stand_before_the_predictions_only_if_asked_for(run, growth):
    run("fit", "growth.csv", FORMULA, "--cluster", "id", "--save", "model.json")
    growth.assign(id=growth["id"].where(growth.index != 1)).to_csv("new.csv", index=False)
    predict = "predict", "model.json", "new.csv", "--re-form", "~0"
    alone = run(*predict)[1].splitlines()
    assert alone[0] == "prediction"
    ids = run(*predict, "--id")[1].splitlines()
    assert ids[:3] == ["id,prediction", f"1,{alone[1]}", f"NA,{alone[2]}"]
    assert run(*predict, "--id", "id", "time")[1].splitlines()[3] == f"1,2,{alone[3]}"
    assert "Did you mean 'time'" in run(*predict, "--id", "tme")[2]


def test_the_plot_takes_its_options(run, tmp_path):
    options = [
        "--width",
        "4",
        "--orientation",
        "horizontal",
        "--node",
        "2",
        "--labels",
        "u2=Age",
        "u1:a=Girls",
    ]
    assert run("fit", "growth.csv", FORMULA, "--plot", "tree.svg", *options)[0] == 0
    picture = (tmp_path / "tree.svg").read_text(encoding="utf-8")
    assert 'width="288pt"' in picture and ">Age<" in picture and "u1 = Girls" in picture
    options = ["--which", "effects", "--variable", "u1", "--at", "time=0,.5", "--compare", "b", "a"]
    run("fit", "growth.csv", "y ~ time * u1 | id | u2", "--plot", "effects.svg", *options)
    picture = (tmp_path / "effects.svg").read_text(encoding="utf-8")
    assert ">time = 0.5<" in picture and "u1 = a vs b" in picture


def test_abbreviations_survive_new_options(run):
    short = run("fit", "growth.csv", FORMULA, "--de", ".", "--t=0.2", "--mi", "300", "--b")
    assert short == run("fit", "growth.csv", FORMULA, "--trim", "0.2", "--minsize", "300")


def test_a_column_can_be_marked_as_categorical(run):
    out = run("fit", "growth.csv", "y ~ time | id | u1", "--categorical", "time,id")[1]
    assert "time[T.4]" in out


def test_a_warning_is_one_line(run):
    status, _, err = run("fit", "growth.csv", "y ~ time | id | u4 + u5", "--maxdepth", "2")
    assert status == 0
    assert err.startswith("glmmtree: warning: False splits")
    assert err.count("\n") == 1


def test_a_table_without_the_data_names_the_flags_that_help(run):
    run("fit", "growth.csv", "y ~ time + (1 | id)", "--save", "bare.json")
    assert "--at time=..., or save with --save-data" in run("table", "means", "bare.json")[2]


def test_unsupported_splits_are_pruned(run):
    _, out, err = run("fit", "growth.csv", "y ~ time | id | u4 + u5", "--prune", "unsupported")
    assert "does not support removed" in err
    assert "False splits" not in err
    assert "pruned" in out
    assert "  all\n" in out


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["fit", "nothing.csv", FORMULA], "nothing.csv"),
        (["fit", "growth.csv", "y ~ tme | id | u1"], "Did you mean 'time'"),
        (["fit", "growth.csv", FORMULA, "--alpha", "5"], "--alpha 5"),
        (["fit", "growth.csv", FORMULA, "--alpha", "x"], "invalid float"),
        (["fit", "growth.csv", FORMULA, "--plot", "no/tree.png"], "folder that exists"),
        (["fit", "growth.csv", FORMULA, "--plot", "tree.doc"], "must end in"),
        (["fit", "growth.csv", FORMULA, "--width", "7"], "Add --plot"),
        (["fit", "growth.csv", FORMULA, "--plot", "a.pdf", "--depth", "0"], "whole number"),
        (["fit", "growth.csv", FORMULA, "--plot", "a.pdf", "--labels", "u1"], "NAME=VALUE"),
        (["fit", "growth.csv", FORMULA, "--save", "growth.csv"], "already an input"),
        (["predict", "growth.csv", "growth.csv"], "not a saved model"),
        ([], "required"),
    ],
)
def test_an_error_is_one_line_and_a_failing_status(run, argv, cause):
    status, out, err = run(*argv)
    assert (status != 0, out, err.count("\n")) == (True, "", 1)
    assert cause in err


SAVED_AS = {
    "semicolons and decimal commas": lambda d: d.to_csv(index=False, sep=";", decimal=",").encode(),
    "byte-order mark": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda d: d.to_csv(index=False, sep="\t").encode("utf-16"),
    "Windows-1252": lambda d: d.assign(note="café").to_csv(index=False).encode("cp1252"),
    "title rows": lambda d: b"Growth study\n\n" + d.to_csv(index=False).encode(),
    "empty rows": lambda d: d.to_csv(index=False, lineterminator="\n,,,,,,,,,,\n").encode(),
    "CRLF": lambda d: d.to_csv(index=False, lineterminator="\r\n").encode(),
    "CR": lambda d: d.to_csv(index=False, lineterminator="\r").encode(),
    "padded cells": lambda d: d.to_csv(index=False).replace(",", " , ").encode(),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_fit(run, growth, tmp_path, way):
    (tmp_path / "other.csv").write_bytes(SAVED_AS[way](growth))
    plain, other = (run("fit", f, FORMULA, "--cluster", "id") for f in ("growth.csv", "other.csv"))
    assert other[:2] == plain[:2]


@pytest.mark.parametrize(
    ("given", "output"),
    [("~/growth.csv", "growth.csv"), ("growth.csv", "~/growth.csv"), ("growth.csv", "link.csv")],
)
def test_an_input_is_safe_under_any_name(run, tmp_path, monkeypatch, given, output):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "link.csv").hardlink_to("growth.csv")
    assert "already an input" in run("fit", given, FORMULA, "--save", output)[2]


def test_a_failed_write_keeps_the_earlier_output(run, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left")

    run("fit", "growth.csv", "y ~ time | u1", "--save", "model.json")
    monkeypatch.setattr("os.fsync", fail)
    for command, name in [
        (["fit", "growth.csv", "y ~ 1 | u1", "--plot"], "old.svg"),
        (["predict", "model.json", "growth.csv", "--output"], "old.csv"),
    ]:
        (tmp_path / name).write_text("before")
        assert f"Cannot save to '{name}': No space left" in run(*command, name)[2]
        assert (tmp_path / name).read_text() == "before"


def test_files_are_saved_although_nobody_reads_the_messages(run, tmp_path, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        patch.setattr("sys.stderr", pipe)
        status = run("fit", "growth.csv", FORMULA, "--maxdepth", "2", "--plot", "tree.svg")[0]
    assert status == 141
    assert (tmp_path / "tree.svg").read_text().endswith("</svg>\n")


@pytest.mark.parametrize("spell", [list, lambda names: [" ".join(names)], lambda n: [",".join(n)]])
def test_a_file_without_a_header_takes_names(run, growth, spell):
    growth.to_csv("growth.dat", sep=" ", header=False, index=False)
    named = run("fit", "growth.dat", "y ~ time + (1 | id)", "--names", *spell(growth.columns))
    assert named == run("fit", "growth.csv", "y ~ time + (1 | id)")


def test_tables_and_intervals_agree_with_the_library(run, growth):
    formula = "y ~ time | id | u1"
    run("fit", "growth.csv", formula, "--calibrate", "3", "--save", "model.json", "--save-data")
    with pytest.warns(glmmtree.GLMMTreeWarning, match="Only 3 resamples"):
        fit = glmmtree.calibrate(glmmtree.lmertree(formula, growth), 3, 1)
    for argv, expected in {
        "table effects model.json --variable time --between": fit.effects("time", between=True),
        "table means model.json --at time=0,4 --level 0.9": fit.means({"time": [0, 4]}, level=0.9),
        "predict model.json growth.csv --interval prediction": fit.predict(interval="prediction"),
    }.items():
        assert_allclose(pd.read_csv(io.StringIO(run(*argv.split())[1]))["upper"], expected["upper"])
    assert f">{fit.sigma:.3f}</td>" in run("table", "varcorr", "model.json", "--format", "html")[1]
    assert "takes no --between" in run("table", "tidy", "model.json", "--between")[2]


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        (
            'Use allow_new_levels=True, or re_form="~0".',
            'Use --allow-new-levels, or --re-form "~0".',
        ),
        (
            "Raise `minsize` (nAGQ=5), or alpha=0.01.",
            "Raise --minsize (--nAGQ 5), or --alpha 0.01.",
        ),
        ("Use caseweights=False or random_state=3.", "Use --no-caseweights or --seed 3."),
        ("compare=[0, 1] at={'time': [0, 4.5]}", "--compare 0 1 --at time=0,4.5"),
        ("Pass skip_rows=2 (--skip-rows 2) or sep= (--sep).", "Pass --skip-rows 2 or --sep."),
        ("Pass dayfirst=False (--no-dayfirst).", "Pass --no-dayfirst."),
        ('prune("unsupported") or calibrate()', "--prune unsupported or --calibrate"),
        ("See effects(between=True).", "See glmmtree table effects --between."),
        ("Use refit(). Use glmertree.", "Use Python's refit(). Use --function glmertree."),
        ("lmer() has no argument 'alpha'. Did you mean 'data'?", "lmer() has no argument --alpha."),
        ("""family="Gamma(link='log')\"""", """--family "Gamma(link='log')\""""),
    ],
)
def test_advice_names_flags(python, shell):
    assert as_flags(python) == shell


def test_formulas_rules_and_labels_are_not_reworded():
    text = "y ~ cut(x, 2, labels=c('a', 'b')) + `my score`; type == 'a level=3'; arm[T.type=a]"
    assert as_flags(text) == text


def test_errors_and_warnings_name_flags(run, growth):
    fit = "fit", "growth.csv", "y ~ time | id | u4 + u5", "--maxdepth", "2"
    assert "--method marginal" in run(*fit, "--save", "model.json")[2]
    growth.assign(id=-1).to_csv("new.csv", index=False)
    assert '--re-form "~0"' in run("predict", "model.json", "new.csv")[2]
    assert "--resample-by ward" in run(*fit, "--calibrate", "2", "--resample-by", "ward")[2]


def test_every_argument_that_can_be_typed_is_a_flag():
    functions = (FUNCTIONS | FORESTS).values()
    names = {name for function in functions for name in inspect.signature(function).parameters}
    names.remove("by")  # nlmer shares this flag with the plots
    assert names - set(FITTING) == {"formula", "data", "functions", "random_state"}
    assert set(inspect.signature(glmmtree.read_data).parameters) - set(READING) == {"path"}
    short = parse_options(
        ["fit", "a.csv", FORMULA, "--ti", "t", "--or", "vertical", "--fi", "none"]
    )
    assert (short.time, short.orientation, short.fitted) == ("t", "vertical", "none")


def test_the_search_takes_its_options(run, growth):
    growth["site"] = growth["u1"].astype(str) + (growth["id"] % 2).astype(str)
    growth.to_csv("sites.csv", index=False)
    formula = "y ~ time | site + u2"
    flags = "--catsplit multiway --dfsplit 2 --mtry 2 --seed 4 --maxdepth 2 --save model.json"
    assert run("fit", "sites.csv", formula, *flags.split())[0] == 0
    fit = glmmtree.load("model.json")
    assert len(fit.coef()) == 4
    assert fit.df == glmmtree.lmtree(formula, growth, catsplit="multiway", dfsplit=2, maxdepth=2).df


def test_dates_stay_text():
    given = with_values({"at": ["visit=2021-03-01,2021-09-01T08:30"], "compare": ["2021-03-01"]})
    assert given == {"at": {"visit": ["2021-03-01", "2021-09-01T08:30"]}, "compare": ["2021-03-01"]}
