import html
import re
import sys

import docx
import numpy as np
import pytest

import glmmtree as g
from glmmtree.cli import main
from glmmtree.paper import findings, methods
from glmmtree.paper.draft import Draft
from glmmtree.report.names import Names

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
FORMULA = "y ~ time | id | u1"


@pytest.fixture(scope="module")
def data():
    return g.load_dataset("growth_curve").query("id <= 100")


@pytest.fixture(scope="module")
def fit(data):
    return g.lmertree(FORMULA, data, cluster="id")


@pytest.fixture
def prose(tmp_path, monkeypatch):
    """A draft's text. Its figures take most of the time, so they are blank here."""
    from matplotlib.figure import Figure

    monkeypatch.setattr(Draft, "_plot", lambda *_: Figure((1, 1)))

    def read(fit, **options):
        fit.report(tmp_path / "a.html", **options)
        page = (tmp_path / "a.html").read_text("utf-8")
        return " ".join(map(html.unescape, re.findall("<p>(.*)</p>", page)))

    return read


def test_the_paragraphs_numbers_are_the_tables_and_the_fits(data, tmp_path):
    data.to_csv(tmp_path / "d.csv", index=False)
    path = tmp_path / "a.docx"
    flags = ["--report", str(path), "--digits", "2", "--labels", "y==<Score>", "id=children"]
    main(["fit", str(tmp_path / "d.csv"), FORMULA, "--cluster", "id", *flags])
    word = docx.Document(path)
    text = " ".join(paragraph.text for paragraph in word.paragraphs)
    sample, effects = ([[c.text for c in row.cells] for row in t.rows] for t in word.tables[:2])
    assert f"used {sample[2][1]} rows from {sample[1][1]} children" in text
    slopes = g.lmertree(FORMULA, data, cluster="id").effects("time")
    assert len(slopes) == 2
    for (rule, _, cell, _), row in zip(effects[1:], slopes.itertuples(), strict=True):
        assert cell == f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})".replace("-", "−")
        assert f"{cell.replace('(', '(95% CI ')} where {rule}" in text
    assert "The outcome was =<Score>." in text
    assert f"version {g.__version__}" in text
    assert len(word.inline_shapes) == 3


def test_differences_are_claimed_only_where_they_were_tested(fit, prose):
    searched = prose(fit)
    assert "ignore that search" in searched
    assert "did not test the subgroups" in searched
    assert "differed" not in searched
    confirmed = fit.refit(g.simulate_growth(random_state=5))
    assert confirmed.effects("time", between=True)["p_value"].iloc[0] < 0.001
    assert "differed between the two subgroups (p < 0.001; Table 3)" in prose(confirmed)
    again = prose(fit.refit(variance="time"))
    assert "under another model" in again
    assert "did not test the subgroups" in again
    calibrated = prose(g.calibrate(fit, 20, 1))
    assert "again on 20 resamples" in calibrated
    assert "Loh, W.-Y. (1987)" in calibrated
    assert "ignore that search" not in calibrated


def test_it_says_when_there_is_no_subgroup_and_why_rows_are_gone(data, prose):
    gappy = data.assign(y=data["y"].mask(np.arange(500) < 7), w=np.arange(500) % 250 != 0)
    text = prose(g.lmertree("y ~ time | id | u8", gappy, weights="w", method="marginal"))
    assert "no subgroups were identified" in text
    assert "Of the 500 rows, 8 were dropped: 7 had no value of y and 2 had zero weight." in text
    assert "weighted by w" in text


def test_it_names_a_split_that_failed_its_check():
    data = g.simulate_growth(var_intercept=4, var_slope=0.4, random_state=2)
    variables = " + ".join(name for name in data if name.startswith("u"))
    fit = g.lmertree(f"y ~ time | (1 + time | id) | {variables}", data, maxdepth=5)
    text = findings.tree_paragraph(fit._record, Names(), "Figure 1")
    failed = fit.splits().query("checked_p > 0.05")
    assert len(failed)
    for row in failed.itertuples():
        assert f"{row.variable} (node {row.Index}, p = {row.checked_p:.3f})" in text
    assert "passed" not in text


def test_the_method_has_the_options_that_were_used(data):
    options = {"alpha": 0.01, "bonferroni": False, "minsize": 35, "maxdepth": 3, "trim": 0.2}
    record = g.lmertree(FORMULA, data, REML=False, parm="time", **options)._record
    text = methods.model_paragraph(record, Names()) + methods.search_paragraph(record, Names())
    for words in ("by maximum likelihood", "below 0.01, not adjusted", "at least 35 observations"):
        assert words in text
    for words in ("two levels of splits", "trim=0.2", "parameters: time", "level of rows"):
        assert words in text


def test_every_kind_of_model_has_a_draft(kind, prose):
    assert "The analysis used" in prose(kind[0])


def test_latex_has_its_figures_beside_it_and_warns_of_other_scripts(fit, tmp_path, prose):
    with pytest.warns(match="pdfLaTeX has no 'Ж'"):
        fit.report(tmp_path / "my draft.tex", labels={"y": "Ж_1"})
    source = (tmp_path / "my draft.tex").read_text("utf-8")
    figures = re.findall(r"includegraphics\[.*?\]\{(.*?)\}", source)
    assert [(tmp_path / name).is_file() for name in figures] == [True] * 3
    assert r"The outcome was Ж\_1." in source


def test_a_failure_leaves_the_earlier_draft(fit, tmp_path, prose, monkeypatch):
    path = tmp_path / "a.docx"
    path.write_text("earlier")

    def fill_the_disk(_, name):
        with open(name, "w") as file:
            file.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(docx.document.Document, "save", fill_the_disk)
    with pytest.raises(g.GLMMTreeError, match="No space left"):
        fit.report(path)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(g.GLMMTreeError, match=r'pip install ".\[word\]"'):
        fit.report(path)
    assert path.read_text() == "earlier"


def test_what_has_no_draft_is_refused_by_name(fit, data, prose):
    with pytest.raises(g.GLMMTreeError, match="`effect` names 'tim'"):
        prose(fit, effect="tim")
    with pytest.raises(AttributeError, match=r"A forest has no report\(\)"):
        prose(g.lmerforest(FORMULA, data, n_trees=10, trend=False))
