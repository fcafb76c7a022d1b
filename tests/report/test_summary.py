import re
from xml.etree import ElementTree

import numpy as np
import pytest

from glmmtree import lmertree

LABELS = ["<b>", "$x$", "50%", "a_b & {c}", "~^\\#", '"q" --', "≥ 65 β"]


@pytest.fixture(scope="module")
def awkward(sample):
    data = sample.dropna().assign(arm=lambda d: np.resize(LABELS, len(d)))
    data["<i> 5%"] = data["u1"].map({"a": "<b>", "b": "$x$"})
    return lmertree("y ~ time | arm + (1 | id) | `<i> 5%`", data, cluster="id").summary()


def test_the_summary_has_every_part(tree):
    summary, text = tree.summary(), str(tree.summary())
    for part in (tree.formula, "gaussian", "1,250", "id: 250", "converged", f"AIC {tree.aic:.2f}"):
        assert part in text
    assert "ignore the tree search" in text
    assert "refit()" in text
    assert summary.leaves["subjects"].sum() == 250
    assert summary.leaves["lower(time)"].equals(tree.confint()["lower"].xs("time", level=1))
    between, within = tree.varcorr()["vcov"]
    assert summary.icc["id"] == pytest.approx(between / (between + within))


def test_all_three_forms_hold_the_same_numbers(kind):
    summary = kind[0].summary(level=0.9)
    latex = summary.as_latex().replace("$-$", "-")
    latex = re.sub(r".*\\begin\{tabular\}.*", "", latex)
    html = " ".join(ElementTree.fromstring(summary.as_html()).itertext())
    text, *others = (re.findall(r"-?\d+\.\d+", form) for form in (str(summary), html, latex))
    assert others == [text, text]
    assert f"{kind[0].loglik:.2f}" in text


def test_labels_stay_text_in_html(awkward):
    page = ElementTree.fromstring(awkward._repr_html_())
    assert not {"b", "i"} & {element.tag for element in page.iter()}
    for label in LABELS:
        if f"arm[T.{label}]" in awkward.global_effects.index:
            assert f"arm[T.{label}]" in str(awkward)
            assert f"arm[T.{label}]" in page.itertext()
    assert "<i> 5% = $x$" in page.itertext()


def test_labels_stay_text_in_latex(awkward):
    latex = awkward.as_latex()
    for escaped in (r"\textless{}b\textgreater{}", r"\$x\$", r"50\%", r"a\_b \& \{c\}"):
        assert escaped in latex
    assert r"$\geq$ 65 $\beta$" in latex
    assert not re.search(r"(?<!\\)[%#_]|[<>~^]|--", latex)


def test_print_is_an_indented_tree(tree):
    lines = [line for line in str(tree).splitlines() if "[" in line]
    assert lines[:2] == ["[1] root", "|   [2] u1 in a"]
    assert re.fullmatch(r"\|   \|   \[3\] u2 <= -?[\d.]+: n = \d+", lines[2])
