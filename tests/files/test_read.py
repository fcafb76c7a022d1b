import io
import os
import random
import sys
import threading

import pandas as pd
import pytest

from glmmtree.errors import GLMMTreeError
from glmmtree.files import read_data

EXTRAS = {
    "xlsx": ("python_calamine", "excel"),
    "sav": ("pyreadstat", "spss"),
    "dta": ("pyreadstat", "spss"),
    "sas7bdat": ("pyreadstat", "spss"),
    "xpt": ("pyreadstat", "spss"),
    "parquet": ("pyarrow", "parquet"),
}


@pytest.fixture(params=EXTRAS)
def damaged(request, tmp_path):
    path = tmp_path / f"data.{request.param}"
    path.write_bytes(bytes(range(256)))
    return path


def test_a_damaged_file(damaged):
    with pytest.raises(GLMMTreeError, match="damaged or is not in"):
        read_data(damaged)


def test_a_missing_package_is_named_with_its_extra(damaged, monkeypatch):
    package, extra = EXTRAS[damaged.suffix[1:]]
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(GLMMTreeError, match=rf'{package}.*pip install "\.\[{extra}\]"'):
        read_data(damaged)


def test_paths_that_are_not_files(tmp_path):
    (tmp_path / "scores.csv").touch()
    with pytest.raises(GLMMTreeError, match=r"no such file\. Did you mean 'scores\.csv'"):
        read_data(tmp_path / "score.csv")
    with pytest.raises(GLMMTreeError, match="is a folder"):
        read_data(tmp_path)
    with pytest.raises(GLMMTreeError, match="a file's path"):
        read_data(None)


def test_content_counts_for_more_than_the_extension(study, read_text):
    assert read_text(study.to_parquet()).equals(study)
    with pytest.raises(GLMMTreeError, match="has a password"):
        read_text(b"\xd0\xcf\x11\xe0" + bytes(20) + "EncryptedPackage".encode("utf-16-le"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categorical": ["sites"]}, "no column 'sites'.*Did you mean 'site'"),
        ({"sep": ";;"}, "one character"),
        ({"decimal": ";"}, "decimal=';' is not possible"),
        ({"encoding": "klingon"}, "unknown"),
        ({"skip_rows": -1}, "0 or more"),
        ({"skip_rows": 9}, "empty below skip_rows=9"),
        ({"dayfirst": "yes"}, "True, False or None"),
        ({"sheet": "a"}, "does not apply to text files"),
    ],
)
def test_wrong_options(options, message, read_text):
    with pytest.raises(GLMMTreeError, match=message):
        read_text("id,site\n1,a\n", **options)


def test_a_separator_can_be_given_by_name(read_text):
    assert list(read_text("a,b\tc\nd,e\tf\n", sep="tab")) == ["a,b", "c"]


@pytest.mark.filterwarnings("ignore::glmmtree.errors.GLMMTreeWarning")
def test_any_text_gives_a_frame_or_a_one_line_error(read_text):
    pieces = [*',,,;\t "\n\n\n.-12ab', "NA", "1,234", "2024-01-02", "1/2/2024", "Total", "é"]
    rng = random.Random(3)
    for _ in range(500):
        try:
            assert not read_text("".join(rng.choices(pieces, k=rng.randrange(25)))).empty
        except GLMMTreeError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("write", ["to_csv", "to_parquet", "to_stata", "to_excel"])
def test_a_pipe_is_read_like_a_file(write, study, tmp_path):
    getattr(study.set_index("id"), write)(content := io.BytesIO())
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[content.getvalue()], daemon=True).start()
    pd.testing.assert_frame_equal(read_data(pipe), study, check_dtype=False)
