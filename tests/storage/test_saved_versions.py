"""Files written by earlier releases open whole. They are never rewritten.

Each folder in saved/ has models of every kind, some with their simulated data, and in
expected.json what the release that wrote them gave. make.py writes such a folder.
"""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from glmmtree import Fit, GLMMTreeError, load
from glmmtree.storage.file import VERSION
from glmmtree.storage.migrations import MIGRATIONS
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
    numbers, found = results(fit, sample, has_data(path))
    assert found == texts
    for name, values in expected.items():
        assert_allclose(numbers[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    if has_data(path) and isinstance(fit, Fit):
        assert len(fit.residuals()) == fit.nobs
        if path.stem.partition("-")[0] not in ("refitted", "pruned"):
            assert_allclose(fit.update().coef(), fit.coef(), atol=1e-4)


@pytest.mark.parametrize("path", models(FOLDERS[0]), ids=lambda path: path.stem)
def test_the_migration_gives_what_the_writer_would(path, tmp_path):
    load(path, functions=FUNCTIONS).save(tmp_path / "again.json", data=has_data(path))
    written = json.loads((tmp_path / "again.json").read_text())
    for name, section in MIGRATIONS[1](json.loads(path.read_text())).items():
        assert is_within(section, written[name]), name


def is_within(old, new):
    """Whether `new` has all of `old`; it may have later fields too."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_an_edited_file_of_format_1_is_refused(tmp_path):
    text = (FOLDERS[0] / "lmer.json").read_text()
    (tmp_path / "edited.json").write_text(text.replace('"alpha":0.05', '"alpha":0.01'))
    with pytest.raises(GLMMTreeError, match=r"damaged or was edited.*sha256"):
        load(tmp_path / "edited.json")


def test_every_format_version_is_kept():
    versions = {json.loads(path.read_text())["version"] for path in FILES}
    assert versions == set(range(1, VERSION + 1))
