"""The README and the docs run, link to files that exist, and describe today's interface."""

import json
import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import pytest

import glmmtree
import glmmtree.sklearn
from glmmtree.cli import main

ROOT = Path(__file__).parents[1]
PATTERNS = ["README.md", "CHANGELOG.md", "docs/**/*.md", "*/README.md"]
PAGES = [page for pattern in PATTERNS for page in sorted(ROOT.glob(pattern))]
NOTEBOOKS = sorted(ROOT.glob("vignettes/*.ipynb"))
#: The pages show the defaults, as a reader should use them. Fewer resamples try the same code.
QUICK = {
    "calibrate": {"n": 4},
    "stability": {"n": 4},
    "power": {"n": 2},
    "compare": {"folds": 2},
    "lmerforest": {"n_trees": 6},
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "")
    return re.findall(r"^(?:.*\.venv/bin/)?glmmtree ((?:fit|predict|table) .*)", lines, re.M)


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda p: p.name
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    names = {}
    with monkeypatch.context() as patch:
        for name, few in QUICK.items():
            patch.setattr(glmmtree, name, partial(getattr(glmmtree, name), **few))
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)
    printed = " ".join(capsys.readouterr().out.split())
    shown = [" ".join(line.split()) for line in "".join(blocks(page, "text")).splitlines()]
    assert [line for line in shown if line not in printed] == []
    assert [main(shlex.split(command)) for command in commands(page)] == [0] * len(commands(page))


def prose(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"^```.*?^```", "", text, flags=re.S | re.M)


def anchors(page):
    """The headings' names in links, as GitHub and MyST make them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_file_and_a_heading():
    links = [
        (page, path, anchor)
        for page in PAGES + NOTEBOOKS
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page))
    ]
    broken = []
    for page, path, anchor in links:
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.relative_to(ROOT)}: {path}#{anchor}")
    assert len(links) > 20
    assert broken == []


def test_the_api_page_lists_every_public_name_and_no_other():
    rows = re.findall(r"^\| (`.*?) \|", prose(ROOT / "docs/reference/api.md"), re.M)
    methods = [name for name, value in vars(glmmtree.Fit).items() if callable(value)]
    assert set(re.findall(r"`(.+?)`", " ".join(rows))) == {
        *glmmtree.__all__,
        *glmmtree.sklearn.__all__,
        *(f"Fit.{name}" for name in methods if not name.startswith("_")),
    }


def test_troubleshooting_quotes_the_package():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("glmmtree/**/*.py"))
    joined = re.sub(r"[\"']\n +f?[\"']", "", source)  # a long message is split over lines
    headings = re.findall(r"^### (.+)", prose(ROOT / "docs/troubleshooting.md"), re.M)
    quotes = [words.strip() for heading in headings for words in heading.split("…")]
    assert len(headings) >= 25
    assert [words for words in quotes if words not in joined] == []


def test_the_citation_and_the_changelog_have_the_version():
    assert f"\nversion: {glmmtree.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {glmmtree.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
