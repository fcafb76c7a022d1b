import datetime

import pandas as pd
import pyreadstat
import pytest

from glmmtree.errors import GLMMTreeWarning
from glmmtree.files import read_data

pytestmark = pytest.mark.filterwarnings("error::glmmtree.errors.GLMMTreeWarning")


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    def save(values, labels):
        path = tmp_path / f"data.{request.param}"
        write = getattr(pyreadstat, f"write_{request.param}")
        write(pd.DataFrame({"x": values}), str(path), variable_value_labels={"x": labels})
        return path

    return save


def test_labels_become_categories_in_the_order_of_their_codes(labelled):
    column = read_data(labelled([2.0, 1.0, None], {1: "low", 2: "high"}))["x"]
    assert column.cat.categories.tolist() == ["low", "high"]
    assert column.cat.codes.tolist() == [1, 0, -1]


def test_codes_that_share_a_label_stay_apart(labelled):
    column = read_data(labelled([1, 2], {1: "other", 2: "other"}))["x"]
    assert column.tolist() == ["other (1)", "other (2)"]


def test_partly_labelled_numbers_stay_numbers(labelled):
    path = labelled([30, 41, 99], {99: "refused"})
    with pytest.warns(GLMMTreeWarning, match="99 = refused"):
        assert read_data(path)["x"].tolist() == [30, 41, 99]
    assert read_data(path, categorical="x")["x"].tolist() == ["30", "41", "refused"]
    for code in (99, "refused"):
        assert read_data(path, na_values=code)["x"].dropna().tolist() == [30, 41]


def test_user_missing_codes_ordinal_scales_dates_and_text(tmp_path):
    days = [datetime.date(2024, 2, day) for day in (1, 2, 3)]
    pyreadstat.write_sav(
        pd.DataFrame({"x": [1, 2, 9], "day": days, "note": ["é", "", "None"], "k": [1, 2, 10]}),
        str(tmp_path / "data.sav"),
        variable_value_labels={"x": {1: "low", 2: "high", 9: "refused"}},
        missing_ranges={"x": [9]},
        variable_measure={"x": "ordinal"},
    )
    frame = read_data(tmp_path / "data.sav", categorical="k")
    assert frame["x"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert frame["x"].isna().tolist() == [False, False, True]
    assert frame["day"].dt.day.tolist() == [1, 2, 3]
    assert frame["note"].dropna().tolist() == ["é", "None"]
    assert [str(level) for level in frame["k"].cat.categories] == ["1", "2", "10"]
