import html
import re
import sys

import docx
import openpyxl
import pandas as pd
import pytest

import glmmtree as g
from glmmtree.report.text_table import TextTable, layouts

AWKWARD = '=A1 <b>*x*</b> | "q" & 50% $\\y_ Жук 年'


@pytest.fixture(scope="module")
def fit():
    return g.lmertree("y ~ time | id | u1 + u2", g.load_dataset("growth_curve"), method="marginal")


def rows(markdown):
    return [line[2:-2].split(" | ") for line in markdown.splitlines() if line.startswith("|")]


def test_an_estimate_shares_a_cell_with_its_interval_and_a_leaf_has_its_rule(fit):
    table = fit.effects("time")
    text = table.as_markdown(2, {"u1": "Sex", "a": "girls", "time": "Years"})
    header, _, first, *_ = rows(text)
    cell = "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**table.iloc[0]).replace("-", "−")
    assert header[:3] == ["Subgroup", "Contrast", "Estimate (95% CI)"]
    assert first[:3] == ["Sex = girls and u2 ≤ 0", "slope in Years", cell]
    assert text.startswith("**Effect of Years**")
    assert table.as_markdown(caption="Mine").startswith("**Mine**")


def test_a_tree_without_splits_has_all(fit):
    stump = fit.prune([1])
    for table in (stump.tidy(), stump.summary().leaves):
        assert "all" in rows(table.as_markdown())[2][:2]
        assert "==" not in table.as_markdown()


def test_the_title_and_cautions_survive_merging_and_renaming(fit):
    slopes = fit.effects("time")
    changed = [
        slopes.merge(fit.rules().reset_index()),
        slopes.join(fit.rules(), on="node"),
        slopes.merge(fit.means(at={"time": 0}), on="node"),
        pd.concat([slopes, fit.effects("time", compare=[0, 4])]),
        slopes.rename(columns={"estimate": "Slope", "node": "Who"}),
    ]
    for table in changed:
        text = table.as_markdown()
        assert "Effect of time" in text
        assert text.count("ignore the tree search") == 1
        assert "−0.970 (−1." in text
        assert "u1 = b" in text
    assert "Slope (95% CI)" in text


def test_the_leaves_of_another_tree_do_not_get_the_rules_of_this_one(fit):
    both = pd.concat([fit.tidy(), fit.prune([2]).tidy()])
    assert "u1" not in both.as_markdown()


def test_every_table_can_be_written(fit, tmp_path):
    stable, summary = g.stability(fit, n=3, random_state=1), fit.summary()
    tuned = g.tune(fit, {"maxdepth": [1, 2]}, folds=2, random_state=1)
    tables = [fit.splits(), fit.varcorr(), fit.nodes(), fit.sctest(), fit.coef(), fit.confint()]
    tables += [fit.vcov(), fit.ranef()["id"].head(), fit.describe(), summary.leaves]
    tables += [stable.variables, stable.cuts, stable.splits, tuned.results, tuned.folds]
    tables.append(g.cross_validate(fit, 2, random_state=1))
    for table in tables:
        assert table.attrs["title"] in table.as_latex()
        assert len(rows(table.as_markdown(digits=1))) > 2
        table.write(tmp_path / "t.csv")
        assert len(pd.read_csv(tmp_path / "t.csv")) == len(table)


def test_labels_stay_text_in_every_format(fit, tmp_path):
    def write(suffix):
        path = tmp_path / f"t.{suffix}"
        fit.tidy().write(path, labels={"time": AWKWARD}, caption=AWKWARD)
        return path

    word = docx.Document(write("docx"))
    assert word.paragraphs[0].text == word.tables[0].cell(2, 1).text == AWKWARD
    sheet = openpyxl.load_workbook(write("xlsx")).active
    assert [(sheet[at].value, sheet[at].data_type) for at in ("A1", "B4")] == [(AWKWARD, "s")] * 2
    assert sheet["D3"].value == round(fit.tidy()["se"].iloc[0], 3)
    page = write("html").read_text("utf-8")
    assert "<b>" not in page
    assert AWKWARD in html.unescape(page)
    marked = rows(write("md").read_text("utf-8").replace(r"\|", "¦"))[3][1]
    assert not re.search(r"(?<!\\)[*<$]", marked)
    assert re.sub(r"\\(.)", r"\1", marked).replace("¦", "|") == AWKWARD
    assert r"\& 50\% \$\textbackslash{}y\_ Жук" in write("tex").read_text("utf-8")
    plain = pd.read_csv(write("csv"))
    assert plain["coefficient"][1] == "'" + AWKWARD
    assert plain["estimate"].tolist() == pytest.approx(fit.tidy()["estimate"].tolist(), rel=1e-14)
    assert "ignore the tree search" in plain["note"][0]


def test_a_failed_write_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    path = tmp_path / "t.docx"
    path.write_text("earlier")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(g.GLMMTreeError, match=r'python-docx.*pip install ".\[word\]"'):
        fit.tidy().write(path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "t.pdf"}, "must end in one of .docx"),
        ({"digits": -1}, "digits=-1"),
        ({"labels": ["a"]}, "labels="),
        ({"caption": 1}, "caption=1"),
    ],
)
def test_bad_options_are_named(fit, tmp_path, options, message):
    with pytest.raises(g.GLMMTreeError, match=message):
        fit.tidy().write(**{"path": tmp_path / "t.md"} | options)


@pytest.mark.parametrize("n", [1, 4, 9, 30])
def test_a_wide_table_is_continued_and_loses_no_column(n):
    header = ["Variable", *(f"age ≤ {j} and a long name in {{a, b}}" for j in range(n))]
    table = TextTable("T", header, [["age", *["12.34 (10.00, 15.00)"] * n]], "l" + "r" * n)
    parts = layouts(table, 45)
    assert [name for part in parts for name in part.table.header[1:]] == header[1:]
    for part in parts:
        assert part.size * sum(width + part.padding for width in part.widths) <= 45 + 1e-9


def test_tables_side_by_side_keep_their_own_intervals(fit):
    wide, narrow = fit.tidy(level=0.99), fit.tidy(level=0.5)
    text = pd.concat([wide, narrow], axis=1).as_markdown()
    for table in (wide, narrow):
        assert f"{table['upper'].iloc[-1]:.3f}" in text
    assert "%" not in text


def test_a_transposed_table_keeps_the_names_of_its_rows(fit):
    assert [row[0] for row in rows(fit.coef().T.as_markdown())[2:]] == ["Intercept", "time"]


def test_a_forests_tables_can_be_written():
    data = g.load_dataset("growth_curve").query("id <= 60")
    forest = g.lmerforest("y ~ time | id | u1", data, n_trees=20, trend=False, random_state=1)
    assert "Effect of time" in forest.effects("time", data.head(2)).as_latex()
    assert g.cross_validate(forest, 2, random_state=1).notna().all(axis=None)
