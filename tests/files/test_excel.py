import datetime
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmmtree.errors import GLMMTreeError
from glmmtree.files import read_data

SMALL = {"x": [1, 2], "y": [2.5, 3.5]}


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


def test_error_values_are_not_taken_for_missing(workbook):
    path = workbook(notes=[["Read me"]], data=[["id", "y", "z"], [1, "#DIV/0!", 2], [2, 3, "#N/A"]])
    assert read_data(path).fillna(0).to_numpy().tolist() == [[1, "#DIV/0!", 2], [2, "3", 0]]


def test_durations_keep_their_days(workbook):
    hours = [datetime.timedelta(hours=30), datetime.time(1, 30), None]
    frame = read_data(workbook(data=[["id", "wait"], *enumerate(hours)]))
    assert frame["wait"].tolist() == [hours[0], pd.Timedelta("90min"), pd.NaT]


def test_a_sheet_without_a_header(workbook):
    path = workbook(data=[["Title"], [1, 2.5], [2, 3.5]])
    assert read_data(path, names="x y", skip_rows=1).to_dict("list") == SMALL


def test_an_old_workbook_and_text_that_is_named_like_one(tmp_path):
    (tmp_path / "text.xls").write_text("x\ty\n1\t2.5\n2\t3.5\n")
    for path in (Path(__file__).parent / "samples/small.xls", tmp_path / "text.xls"):
        assert read_data(path).to_dict("list") == SMALL


def test_an_opendocument_sheet_with_merged_cells_and_durations(tmp_path):
    def cell(kind, value, more=""):
        key = {"string": "string-value", "float": "value", "time": "time-value"}[kind]
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}" {more}/>'

    rows = [
        cell("string", "id") + cell("string", "wait"),
        cell("float", 7, 'table:number-rows-spanned="2"') + cell("time", "PT01H30M00S"),
        "<table:covered-table-cell/>" + cell("time", "PT30H00M00S"),
    ]
    space = "urn:oasis:names:tc:opendocument:xmlns"
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{space}:office:1.0" '
            f'xmlns:table="{space}:table:1.0"><table:table table:name="data">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + "</table:table></office:document-content>",
        )
    frame = read_data(tmp_path / "data.ods")
    assert frame["id"].tolist() == [7, 7]
    assert frame["wait"].tolist() == [pd.Timedelta("90min"), pd.Timedelta("30h")]


@pytest.mark.parametrize("code", [999, -99, 0, 9, 99.9, 99999999])
@pytest.mark.parametrize("year", [1900, 1904])
def test_a_code_for_missing_among_dates(tmp_path, code, year):
    book = openpyxl.Workbook()
    if year == 1904:
        book.epoch = datetime.datetime(1904, 1, 1)
    for row in (["id", "seen", "slept"], [1, 43000, 1.5], [2, code, code]):
        book.active.append(row)
    for row in (2, 3):
        book.active[f"B{row}"].number_format = "yyyy-mm-dd"
        book.active[f"C{row}"].number_format = "[h]:mm"
    book.save(tmp_path / "data.xlsx")
    frame = read_data(tmp_path / "data.xlsx", na_values=code)
    assert frame["seen"].dt.year.dropna().tolist() == [year + 117]
    assert frame["slept"].dropna().tolist() == [pd.Timedelta(hours=36)]
