import numpy as np
import pandas as pd
import pytest

from glmmtree.errors import GLMMTreeError, GLMMTreeWarning

pytestmark = pytest.mark.filterwarnings("error::glmmtree.errors.GLMMTreeWarning")


@pytest.fixture
def read_column(read_text):
    def read(*cells, sep=";", **options):
        rows = [f'{number}{sep}"{cell}"\n' for number, cell in enumerate(cells)]
        return read_text(f"row{sep}x\n" + "".join(rows), **options)["x"]

    return read


def test_floats_survive_exactly(read_column):
    rng = np.random.default_rng(2)
    numbers = (rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500)).tolist()
    assert read_column(*numbers).tolist() == numbers


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234,5", "7"], {}, [1234.5, 7]),
        (["1,234.5", "7"], {}, [1234.5, 7]),
        (["1 234,5", "-Inf"], {}, [1234.5, -np.inf]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
        (["1.234", "2"], {"sep": ","}, [1.234, 2]),
        (["3", "3.0", "2.50", "2.5"], {}, [3, 3, 2.5, 2.5]),
        (["TRUE", "FALSE"], {}, [True, False]),
    ],
)
def test_values(cells, options, expected, read_column):
    assert read_column(*cells, **options).tolist() == expected


@pytest.mark.parametrize(("cell", "sep"), [("1,234", ";"), ("1.234", "\t"), ("1,234", ",")])
def test_an_open_decimal_mark_is_an_error(cell, sep, read_column):
    with pytest.raises(GLMMTreeError, match=rf"'{cell}' in column 'x' on line 3.*--decimal"):
        read_column("5", cell, sep=sep)


def test_one_column_settles_the_mark_of_another(read_text):
    assert read_text("y;income\n0,5;1.234\n")["income"].tolist() == [1234]


def test_mixed_marks_are_an_error(read_text):
    with pytest.raises(GLMMTreeError, match=r"points \('0.5'.*commas \('1,2'"):
        read_text("y;x\n0.5;1,2\n")


def test_commas_between_commas_are_not_taken_for_decimals_in_silence(read_text):
    assert read_text('y,x\n0.5,"1,2"\n')["x"].tolist() == ["1,2"]
    with pytest.warns(GLMMTreeWarning, match="read with a decimal comma"):
        assert read_text('y,x\n5,"1,2"\n')["x"].tolist() == [1.2]


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7"],
        ["12345678901234567890", "12345678901234567891"],
        ["9007199254740992", "9007199254740993"],
        ["None", "null", "n/a"],
        ["1.5", "n/a"],
        ["1.2.10", "1.3.11"],
        ["1_000", "2_000"],
        ["T", "F"],
    ],
)
def test_text_that_must_stay_text(cells, read_column):
    assert read_column(*cells).tolist() == cells


def test_nested_ids_stay_distinct(read_column):
    with pytest.warns(GLMMTreeWarning, match="stays text"):
        assert read_column("1.1", "1.10").tolist() == ["1.1", "1.10"]
    assert read_column("1.1", "1.10", categorical="x").tolist() == ["1.1", "1.10"]
    with pytest.warns(GLMMTreeWarning, match="one number"):
        assert read_column("1.1", "1.10", decimal=".").tolist() == [1.1, 1.1]


def test_missing_codes_add_to_the_usual_ones(read_column):
    column = read_column("1,5", "-99,0", "n/a", "NA", na_values=[-99, "n/a"])
    np.testing.assert_array_equal(column, [1.5, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("cells", "levels"),
    [(["10", "2", ""], [2, 10]), (["b", "C", "a"], ["a", "b", "C"]), (["7", "007"], ["007", "7"])],
)
def test_categorical_levels(cells, levels, read_column):
    assert read_column(*cells, categorical=["x"]).cat.categories.tolist() == levels


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2024-02-01", "2024-02-13"], {}),
        (["2024/2/1", "2024/2/13"], {}),
        (["01/02/2024", "13/02/2024"], {}),
        (["2/1/2024", "2/13/2024"], {}),
        (["1.2.2024", "13.2.2024"], {}),
        (["01-Feb-2024", "Feb 13, 2024"], {}),
        (["01feb2024", "13feb2024"], {}),
        (["2/1/2024 12:00 AM", "2/13/2024 12:00 AM"], {}),
        (["01/02/2024"], {"dayfirst": True}),
        (["02/01/2024"], {"dayfirst": False}),
        (["2024-02-01"], {"dayfirst": True}),
    ],
)
def test_dates(cells, options, read_column):
    column = read_column("", *cells, **options)
    assert column[0] is pd.NaT
    assert column[1] == pd.Timestamp("2024-02-01")


def test_time_zones_are_honoured(read_column):
    assert read_column("2024-02-01T10:00:00+02:00")[0] == pd.Timestamp("2024-02-01 08:00Z")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "'01/02/2024' on line 3 .*--dayfirst"),
        (["13/01/2024", "01/13/2024"], "'01/13/2024' on line 3"),
        (["2024-02-01", "2024-02-30"], "'2024-02-30' on line 3"),
    ],
)
def test_open_or_impossible_dates_are_errors(cells, message, read_column):
    with pytest.raises(GLMMTreeError, match=message):
        read_column(*cells)


def test_doubtful_dates_come_with_a_warning(read_column):
    with pytest.warns(GLMMTreeWarning, match="two-digit years"):
        assert read_column("2/13/99")[0] == pd.Timestamp("1999-02-13")
    with pytest.warns(GLMMTreeWarning, match="'unknown' on line 4"):
        assert read_column("2024-01-01", "2024-01-02", "unknown")[0] == "2024-01-01"
