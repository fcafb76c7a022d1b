"""pandas' parser must give just what the reader that looks at every cell gives."""

import csv
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmmtree.errors import GLMMTreeError
from glmmtree.files import bulk, delimited

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = [
    ["1", "2", "-3", "40"],
    ["0.5", "-1.25", "3", "1e-3", "NA"],
    ["0,5", "2", ""],
    ["1.1", "2.15", "3.2"],
    ["1.234", "5"],
    ["a", "Zürich", "None", ""],
    ['"a,b"', '"c;d"', '"e ""f"""'],
    ['"1"', '"2"'],
    ["007", "010"],
    ["TRUE", "FALSE"],
    ["2024-01-02", "2024-03-04 05:06"],
    ["13/01/2024", "01/02/2024"],
    [""],
]
CELLS = [
    *["007", '"007"', " 007", "1.10", "1.234", "1,234", "0,5", "0.5", "1 234", "−2", "+5", "1_0"],
    *["inf", "Infinity", "NAN", "-nan", "nan", ".", " NA", "n/a", "", " ", "1e999", "1e", "0x1"],
    *["12345678901234567", "-99", "-99.0", "99.9", "True", "Total", "c0", " a", "a\xa0", "\ufeffa"],
    *['"', 'a"b', '"a"b', ' "a"', '"a\nb"', '"1\n"', "a\rb", "Zu\u0308rich", "2024-02-30", "1d2"],
]
OPTIONS = [{}] * 4 + [{"na_values": [-99, "n/a"]}, {"decimal": ","}, {"categorical": "c0"}]


@pytest.fixture
def short_samples(monkeypatch):
    monkeypatch.setattr(delimited, "_HEAD_LINES", 15)
    monkeypatch.setattr(delimited, "_TAIL_LINES", 7)
    monkeypatch.setattr(bulk, "_BLOCK", 100)


def messy_text(rng):
    sep, kinds = rng.choice(",,;\t"), rng.choices(COLUMNS, k=rng.randint(2, 4))
    kinds = [kind for kind in kinds if sep != "," or "0,5" not in kind] + [COLUMNS[0]]
    rng.shuffle(kinds)
    header = [f"c{j}" for j in range(len(kinds))]
    rows = [header, *([rng.choice(kind) for kind in kinds] for _ in range(40))]
    if rng.random() < 0.2:
        rows = [[str(i or ""), *row] for i, row in enumerate(rows)]
    row = rows[place := rng.randrange(17, 41)]
    if rng.random() < 0.8:
        row[rng.randrange(len(row))] = rng.choice(CELLS)
    else:
        rows[place] = rng.choice([[], [""] * len(row), rows[0], row[1:], [*row, "1"], [*row, ""]])
    end = rng.choice(["\n", "\r\n"])
    title = rng.choice(["", "", "", "\ufeff", "Study\n\n", "Study\rOne\n"])
    return title + end.join(map(sep.join, rows)) + end * rng.randrange(3)


def outcome(read, text, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(text, **options), [str(each.message) for each in caught]
        except GLMMTreeError as error:
            return pd.DataFrame(), str(error)


@pytest.mark.parametrize("seed", range(80))
def test_a_flaw_beyond_the_sample_is_met_as_usual(seed, read_text, short_samples, monkeypatch):
    rng = random.Random(seed)
    text, options = messy_text(rng), rng.choice(OPTIONS)
    quick, said = outcome(read_text, text, options)
    monkeypatch.setattr(delimited, "_HEAD_LINES", 1000)
    careful, expected = outcome(read_text, text, options)
    assert said == expected
    assert_frame_equal(quick, careful, check_exact=True)


@pytest.mark.parametrize(
    "form",
    [
        {"index": False},
        {"index": False, "sep": ";", "decimal": ",", "lineterminator": "\r\n"},
        {"quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"},
        {"index_label": False, "sep": "\t"},
    ],
)
def test_clean_files_are_read_in_bulk_and_exactly(form, read_text, short_samples, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(60) // 3, "site": ["Zürich", "a, b", "007"] * 20})
    data["y"] = np.append(rng.normal(size=59) * 10.0 ** rng.integers(-30, 9, 59), np.nan)
    monkeypatch.delattr(delimited, "to_frame")
    assert_frame_equal(read_text(data.to_csv(**form)), data, check_exact=True)
