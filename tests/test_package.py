"""Promises about the package as a whole."""

import ast
import importlib.metadata
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import glmmtree

PACKAGE = Path(glmmtree.__file__).parent
LAYERS = [
    ("errors", "arrays", "progress", "parallel", "version"),
    ("families",),
    ("files", "formula"),
    ("mixed",),
    ("partition",),
    ("algorithms",),
    ("inference",),
    ("results",),
    ("report", "storage"),
    ("plot",),
    ("paper",),
    ("fit",),
    ("interface",),
    ("models",),
    ("datasets", "resampling"),
    ("sklearn", "cli", "__init__", "__main__"),
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports(path):
    """The modules that a file imports when it is loaded."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def layer(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_point_at_earlier_layers():
    upward = [
        (path.name, name)
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
        if name.startswith("glmmtree.") and RANK[name.split(".")[1]] > RANK[layer(path)]
    ]
    assert upward == []


@pytest.mark.parametrize("folder", ["families", "mixed", "partition", "algorithms", "inference"])
def test_numerical_layers_see_only_arrays(folder):
    used = {name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)}
    assert not [
        name for name in used if name.startswith(("pandas", "formulaic", "glmmtree.formula"))
    ]


def test_a_name_means_one_thing():
    sources = list(PACKAGE.rglob("*.py"))
    # Every kind of model has a kind.py, and most have their public functions in calls.py.
    names = [path.name for path in sources if path.stem not in ("__init__", "kind", "calls")]
    names += [
        name for p in sources for name in re.findall(r"(?m)^class (\w+)", p.read_text("utf-8"))
    ]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_only_its_own_files_test_the_name_of_a_family_or_a_kind():
    test = re.compile(r"(family|kind|algorithm)\.name (==|!=|in|not in) |isinstance\([\w.]*family,")
    sources = [
        path for path in PACKAGE.rglob("*.py") if path.parent.name not in ("families", "growth")
    ]
    found = [path.name for path in sources if test.search(path.read_text("utf-8"))]
    assert found == ["family.py"]  # which reads the argument


def test_other_modules_keep_out_of_a_fit():
    private = re.compile(r"(?<!self)\._(record|training|function)\b")
    sources = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "fit.py"]
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == []


def test_a_linear_fit_loads_no_slow_library():
    script = (
        "import sys, glmmtree as g;"
        "data = g.load_dataset('growth_curve');"
        "str(g.lmertree('y ~ time | id | u1', data, cluster='id').summary());"
        "print([m for m in ('matplotlib', 'statsmodels', 'sklearn') if m in sys.modules])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout == "[]\n"


def test_the_version_is_the_installed_one():
    assert glmmtree.__version__ == importlib.metadata.version("glmmtree")
