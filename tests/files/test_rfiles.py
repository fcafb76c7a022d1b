import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmtree.errors import GLMMTreeError, GLMMTreeWarning
from glmmtree.files import read_data

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize(("name", "sheet"), [("visits.rds", None), ("workspace.rda", "visits")])
def test_columns_keep_their_meaning(name, sheet):
    expected = pd.DataFrame(
        {
            "id": [1, 2, np.nan],
            "y": [0.1, np.nan, 1 / 3],
            "arm": pd.Categorical(["b", "a", None], ["b", "a"]),
            "dose": pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
            "site": ["Zürich", None, "None"],
            "done": pd.array([True, None, False]),
            "day": pd.to_datetime(["2024-01-02", None, "1960-05-01"]),
            "seen": pd.to_datetime(["2024-01-02 10:00", None, None]).tz_localize(
                "Europe/Amsterdam"
            ),
            "z": [-1.0, 0.0, 1.0],
            "smokes": pd.Categorical(["no", "yes", None]),
        }
    )
    pd.testing.assert_frame_equal(
        read_data(SAMPLES / name, sheet=sheet), expected, check_exact=True
    )


def test_row_names_become_the_index():
    people = read_data(SAMPLES / "workspace.rda", sheet="people")
    assert people["age"].to_dict() == {"Ann": 30, "Bo": 41}


@pytest.mark.parametrize(
    ("name", "message"),
    [("workspace.rda", "several data frames: 'visits', 'people'"), ("vector.rds", "no data frame")],
)
def test_exactly_one_data_frame_is_needed(name, message):
    with pytest.raises(GLMMTreeError, match=message):
        read_data(SAMPLES / name)


@pytest.mark.parametrize("name", ["crowded.rda", "crowded_ascii.rda"])
def test_compact_vectors_and_odd_times_among_other_objects(name):
    with pytest.warns(GLMMTreeWarning, match="'ended' has 2 times that are infinite.*row 2"):
        odd = read_data(SAMPLES / name)
    assert odd["down"].to_dict() == {"12": 3, "11": 2, "10": 1}
    assert odd["far"].tolist() == [3e9, 3e9 - 1, 3e9 - 2]
    assert odd["sorted"].tolist() == [1, 2.5, 7]
    assert odd["spelt"].dropna().tolist() == ["1e+05", "0.333333333333333"]
    assert set(odd["latin"]) == {'café "?"'}
    assert list(map(str, odd["ended"].dropna())) == ["9999-12-31 00:00:00"]
    assert str(odd["behind"].iloc[1]) == "1969-12-31 21:00:00.250000-03:00"
    assert str(odd["ahead"].iloc[0]) == "1970-01-01 05:30:00+05:30"


def test_a_file_is_known_without_its_extension_and_refused_if_cut_short(read_text):
    packed = (SAMPLES / "visits.rds").read_bytes()
    assert read_text(packed).equals(read_data(SAMPLES / "visits.rds"))
    for length in range(10, len(whole := gzip.decompress(packed)), 97):
        with pytest.raises(GLMMTreeError, match="damaged"):
            read_text(whole[:length])


def test_long_ids_that_r_made_text_stay_distinct(read_text):
    stored = gzip.decompress((SAMPLES / "long_ids.rds").read_bytes())
    assert read_text(stored)["id"].tolist() == [str(1234567890123451 + i) for i in range(3)]
    old, new = (np.arange(n, n + 3).astype(">f8").tobytes() for n in (1234567890123451, 10**15))
    ids = read_text(stored.replace(old, new))["id"].tolist()
    assert ids == ["1e+15", "1000000000000001", "1000000000000002"]


def test_text_from_the_c_locale(read_text):
    stored = gzip.decompress((SAMPLES / "c_locale.rds").read_bytes())
    latin = stored.replace("\7Zürich".encode(), "\6Zürich".encode("cp1252"))
    for content in (stored, latin):
        assert read_text(content)["town"].tolist() == ["Zürich", "Bern"]


@pytest.mark.parametrize("name", ["dendrogram.RData", "zstd.rds"])
def test_deep_neighbours_and_zstd(name):
    assert read_data(SAMPLES / name).to_dict("list") == {"x": [1, 2, 3], "y": [0.5, 1, 2]}


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_any_compression_is_known_by_its_first_bytes(read_text, compress):
    stored = gzip.decompress((SAMPLES / "visits.rds").read_bytes())
    assert read_text(compress(stored)).equals(read_text(stored))
    assert read_text(compress(b"x,y\n1,2\n")).to_dict("list") == {"x": [1], "y": [2]}
    with pytest.raises(GLMMTreeError, match="damaged"):
        read_text(compress(stored)[:-20])
