"""Files written by earlier releases open whole. They are never rewritten.

Each folder in saved/ has models of every kind, with and without their simulated data, and in
expected.json what the release that wrote them gave. make.py writes such a folder.
"""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from glmmtree import load
from glmmtree.results.storage import VERSION
from tests.storage.make import FUNCTIONS, has_data, models, results

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
FOLDERS = sorted((Path(__file__).parent / "saved").iterdir())
FILES = [path for folder in FOLDERS for path in models(folder)]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_old_file_gives_its_old_results_and_is_saved_anew(path, sample, tmp_path):
    old, again = load(path, functions=FUNCTIONS), tmp_path / "again.json"
    old.save(again, data=has_data(path))
    assert json.loads(again.read_text())["version"] == VERSION
    fit = load(again, functions=FUNCTIONS)
    assert str(fit.summary()) == str(old.summary())
    expected, texts = json.loads((path.parent / "expected.json").read_text())[path.stem]
    numbers, found = results(fit, sample)
    assert found == texts
    for name, values in expected.items():
        assert_allclose(numbers[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    if has_data(path):
        assert len(fit.residuals()) == fit.nobs
        if "refitted" not in path.stem:
            assert_allclose(fit.update().coef(), fit.coef(), atol=1e-4)


def test_every_format_version_is_kept():
    assert [folder.name for folder in FOLDERS] == [f"version_{v + 1}" for v in range(VERSION)]
