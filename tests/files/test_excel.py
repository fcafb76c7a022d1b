import datetime

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmmtree.errors import GLMMTreeError
from glmmtree.files import read_data


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


def test_a_table_below_a_title_and_beside_a_sheet_of_notes(study, workbook):
    rows = [[None, *row] for row in [list(study), *study.to_numpy().tolist()]]
    path = workbook(notes=[["Read me"]], data=[["Reading study"], [], *rows])
    assert_frame_equal(read_data(path), study, rtol=1e-15)
    assert_frame_equal(read_data(path, skip_rows=2), study, rtol=1e-15)


def test_cells_keep_their_types(workbook):
    row = ["007", 1.234, datetime.date(2024, 2, 1), True, "3,5"]
    path = workbook(data=[list("abcde"), row])
    assert read_data(path).iloc[0].tolist() == ["007", 1.234, pd.Timestamp(row[2]), True, "3,5"]
    assert read_data(path, decimal=",").iloc[0][["b", "e"]].tolist() == [1.234, 3.5]


def test_an_open_decimal_mark_in_text_cells(workbook):
    path = workbook(data=[["y", "income"], [0.5, "8.903"]])
    with pytest.raises(GLMMTreeError, match=r"'8\.903' in column B"):
        read_data(path)
    assert read_data(path, decimal=",").iloc[0].tolist() == [0.5, 8903]


def test_several_sheets_need_a_choice(workbook):
    path = workbook(pre=[["id", "y"], [1, 2]], post=[["id", "y"], [1, 3]])
    with pytest.raises(GLMMTreeError, match="several sheets: 'pre', 'post'"):
        read_data(path)
    with pytest.raises(GLMMTreeError, match="Did you mean 'post'"):
        read_data(path, sheet="Post")
    assert [read_data(path, sheet=sheet)["y"][0] for sheet in ("post", 2, "3")] == [3, 2, 3]


def test_an_id_merged_over_rows_fills_them(workbook):
    path = workbook(merge="A2:A3", data=[["id", "y"], [1, 5], [None, 6], [2, 7]])
    assert read_data(path)["id"].tolist() == [1, 1, 2]


def test_a_formula_without_a_result_is_not_taken_for_missing(workbook):
    with pytest.raises(GLMMTreeError, match="formula in cell B2"):
        read_data(workbook(data=[["id", "y"], [1, "=A2*2"]]))
