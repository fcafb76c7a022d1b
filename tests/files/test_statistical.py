import datetime
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from glmmtree.errors import GLMMTreeError, GLMMTreeWarning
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


def formatted(folder, kind, form, value):
    path, data = folder / "data", pd.DataFrame({"x": [value, None], "y": 1.0})
    getattr(pyreadstat, f"write_{kind}")(data, str(path), variable_format={"x": form})
    return read_data(path)["x"]


NEW_YEAR, LONG = pd.Timestamp("2024-01-01"), pd.Timedelta(hours=30)


@pytest.mark.parametrize(
    ("kind", "form", "value", "expected"),
    [
        ("sav", "MOYR8", 13_923_446_400, NEW_YEAR),
        ("sav", "DATETIME23.2", 13_923_446_400.25, NEW_YEAR + pd.Timedelta("250ms")),
        ("sav", "TIME8", -108_000, -LONG),
        ("sav", "DTIME11", 108_000, LONG),
        ("sav", "WKDAY3", 2, 2),
        ("dta", "%-tdMonth_dd,_CCYY", 23_376, NEW_YEAR),
        ("dta", "%dN/D/Y", 23_376, NEW_YEAR),
        ("dta", "%tcDDmonCCYY_HH:MM", 23_376 * 864e5, NEW_YEAR),
        ("dta", "%tcHH:MM:SS", 108e6, LONG),
        ("dta", "%tw", 64 * 52 + 1, pd.Timestamp("2024-01-08")),
        ("dta", "%tm", -1, pd.Timestamp("1959-12-01")),
        ("dta", "%tq", 257, pd.Timestamp("2024-04-01")),
        ("dta", "%ty", 2024, 2024),
        ("xport", "MONYY7", 23_376, NEW_YEAR),
        ("xport", "E8601DT19", 23_376 * 86_400, NEW_YEAR),
        ("xport", "TIME8", 108_000, LONG),
        ("xport", "DOLLAR8.2", 12.5, 12.5),
    ],
)
def test_the_display_format_tells_times_from_numbers(kind, form, value, expected, tmp_path):
    first, second = formatted(tmp_path, kind, form, value)
    assert first == expected and pd.isna(second)


@pytest.mark.parametrize(("kind", "form"), [("sav", "DATE11"), ("dta", "%tm"), ("xport", "DATE9")])
def test_a_date_beyond_the_calendar_is_missing(kind, form, tmp_path):
    with pytest.warns(GLMMTreeWarning, match="'x' has 1 times"):
        assert formatted(tmp_path, kind, form, 1e20).isna().all()


def test_codes_for_missing_are_found_in_single_precision(tmp_path):
    data = pd.DataFrame({"x": [99.8, 99.9, 999_999_999]}, dtype="float32")
    data.assign(wide=[1e9, data["x"][1], 1]).to_stata(tmp_path / "data.dta", write_index=False)
    frame = read_data(tmp_path / "data.dta", na_values=[99.9, 999_999_999])
    assert frame.isna().to_dict("list") == {"x": [False, True, True], "wide": [False, True, False]}


def test_text_is_never_cut_short_by_a_wrong_encoding(tmp_path):
    data = pd.DataFrame({"drink": ["café", "thé"], "kind": pd.Categorical(["é", "è"])})
    data.to_stata(path := tmp_path / "data.dta", version=117, write_index=False)
    for encoding in (None, "latin_1", "cp1252"):
        assert read_data(path, encoding=encoding).to_dict("list") == data.to_dict("list")
    with pytest.raises(GLMMTreeError, match=r"caf.xe9' is not valid utf-8.*--encoding"):
        read_data(path, encoding="utf-8")


def test_a_file_that_misstates_its_encoding(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"größe": ["cafX"]}), str(path := tmp_path / "data.sav"))
    assert list(read_data(path)) == ["größe"]
    path.write_bytes(path.read_bytes().replace(b"cafX", b"caf\xe9"))
    with pytest.raises(GLMMTreeError, match="not valid UTF-8"):
        read_data(path)


def test_sas_files_are_known_by_their_content(read_text, tmp_path):
    data = pd.DataFrame({"x": [1.0, 2.0], "y": [2.5, 3.5]})
    assert read_text((Path(__file__).parent / "samples/small.sas7bdat").read_bytes()).equals(data)
    pyreadstat.write_xport(data, str(tmp_path / "data.xpt"))
    one = (tmp_path / "data.xpt").read_bytes()
    assert read_text(one).equals(data)
    with pytest.raises(GLMMTreeError, match="several data sets"):
        read_text(one + one[240:])


@pytest.mark.parametrize(("version", "order"), [(117, "<"), (118, "<"), (119, "<"), (118, ">")])
def test_long_strings_hold_any_text(tmp_path, version, order):
    if order == ">" and pd.__version__.startswith("2."):
        pytest.skip("pandas 2.2 writes the lengths of long strings in the wrong byte order")
    notes = ["it’s fine", "é" * 3000, "Ã©"]
    table = pd.DataFrame({"note": notes, "arm": pd.Categorical(["a", "b", "a"])})
    path = tmp_path / "data.dta"
    table.to_stata(path, version=version, byteorder=order, write_index=False, convert_strl=["note"])
    assert read_data(path).to_dict("list") == table.to_dict("list")


def test_long_strings_of_old_files_are_in_a_code_page(tmp_path):
    table = pd.DataFrame({"note": ["cafX", "b"], "arm": pd.Categorical(["a", "b"])})
    path = tmp_path / "data.dta"
    table.to_stata(path, version=117, write_index=False, convert_strl=["note"])
    path.write_bytes(path.read_bytes().replace(b"cafX", b"caf\xe8"))
    assert read_data(path).to_dict("list") == {"note": ["cafè", "b"], "arm": ["a", "b"]}
    assert read_data(path, encoding="cp1250")["note"][0] == "cafč"


def test_a_code_for_missing_among_dates(tmp_path):
    days = pd.Timestamp("1960-01-01") + pd.to_timedelta([20000, 999], "D")
    pd.DataFrame({"seen": days}).to_stata(tmp_path / "data.dta", convert_dates={"seen": "td"})
    with pytest.warns(GLMMTreeWarning, match="first 999 in row 2"):
        assert read_data(tmp_path / "data.dta", na_values=999)["seen"].dropna().tolist() == [
            days[0]
        ]
