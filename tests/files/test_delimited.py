import csv
import gzip
import warnings

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmmtree.errors import GLMMTreeError, GLMMTreeWarning

pytestmark = pytest.mark.filterwarnings("error::glmmtree.errors.GLMMTreeWarning")

SAVED_AS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "cr": lambda text: text.replace("\n", "\r"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "no final newline": lambda text: text.rstrip("\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=~\n" + text.replace(",", "~"),
    "titles": lambda text: "Reading study\n\nWave 2,,,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "padding": lambda text: text.replace(",", " ,\xa0"),
    "padded quotes": lambda text: text.replace("None", '\xa0"None" '),
    "unicode minus": lambda text: text.replace("-", "−"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
    "repeated header": lambda text: text.replace("\n4,0", "\n\ufeffid,time,y,site\n4,0"),
    "NA": lambda text: text.replace(",,", ",NA,"),
    "dot": lambda text: text.replace(",,", ",.,"),
    "#N/A": lambda text: text.replace(",,", ",#N/A,"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_same_frame(form, study, read_text):
    text = study.to_csv(index=False, lineterminator="\n")
    assert_frame_equal(read_text(SAVED_AS[form](text)), study, check_exact=True)


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize("corner", ["", False], ids=["write.csv", "write.table"])
def test_row_numbers_from_r_are_dropped(sep, corner, study, read_text):
    numbered = study.set_axis([str(row) for row in range(1, 19)])
    text = numbered.to_csv(sep=sep, index_label=corner, quoting=csv.QUOTE_NONNUMERIC)
    assert_frame_equal(read_text(text), study, check_exact=True)


def test_row_names_become_the_index(read_text):
    frame = read_text('"","x","y"\n"Ann",1,2\n"Bo",3,4\n')
    assert frame.to_dict("index") == {"Ann": {"x": 1, "y": 2}, "Bo": {"x": 3, "y": 4}}


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("id;note\n1;a, b, c\n2;d, e, f\n", ["a, b, c", "d, e, f"]),
        ("id,note\n1,a;b\n2,c;d\n", ["a;b", "c;d"]),
        ('id,note\n1,"a,\nb"\n2,"c ""d"""\n', ["a,\nb", 'c "d"']),
        ('"id" "note"\n1 "a \\"b\\" c"\n2 "d"\n', ['a "b" c', "d"]),
        ("study arm;note\nDrug 1;1 2 3\nDrug 2;4 5 6\n", ["1 2 3", "4 5 6"]),
        ("arm;note\na;1, 2, 3, x\nb;4, 5, 6, y\n", ["1, 2, 3, x", "4, 5, 6, y"]),
        ("My study\narm\tnote\na\t1|2|3\nb\t4|5|6\n", ["1|2|3", "4|5|6"]),
        ('"y" "note"\n"1" 1,5 "a"\n"2" 2,5 "b"\n', ["a", "b"]),
        ("note\nAnn Lee\nBo Diaz\n", ["Ann Lee", "Bo Diaz"]),
        ("id,note\n1,Total\n2,Verbal\n3,Total\n", ["Total", "Verbal", "Total"]),
    ],
)
def test_text_is_kept_whole(text, notes, read_text):
    assert read_text(text)["note"].tolist() == notes


def test_waves_may_be_named_by_numbers(read_text):
    assert list(read_text("id,2019,2021\n1,3,4\n2,5,6\n")) == ["id", "2019", "2021"]


def test_a_title_of_several_cells_is_skipped_with_a_warning(read_text):
    text = "Study, wave two\nid,time,y\n1,0,2\n2,0,3\n"
    with pytest.warns(GLMMTreeWarning, match="from line 2.*skip_rows=1"):
        assert list(read_text(text)) == ["id", "time", "y"]
    assert list(read_text(text, skip_rows=1)) == ["id", "time", "y"]


def test_a_code_page_is_assumed_only_with_a_warning(study, read_text):
    with pytest.warns(GLMMTreeWarning, match="'Zürich' on line 2"):
        assert_frame_equal(read_text(study.to_csv(index=False).encode("cp1252")), study)
    assert read_text("id,x\n1,Łódź\n".encode("cp1250"), encoding="cp1250")["x"][0] == "Łódź"


def test_ditto_marks_that_swallow_rows_are_reported(read_text):
    with pytest.warns(GLMMTreeWarning, match="line 3 runs over several lines"):
        read_text('id,y,site\n1,2,a\n2,3,"\n3,4,"\n4,5,b\n')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y\n1,2,3\n2,3", "Line 3 .* has 2 of the header's 3 cells"),
        ("id,x,y\n1,2\n2,3,4,5\n", "Line 2 .* has 2 of the header's 3 cells"),
        ('id,x,y\n1,2,3\n2,"a,b"\n', "Line 3 .* has 2 of the header's 3 cells"),
        ('id,x,y\n1,"a\nb",3\n\n2,3\n', "Line 5 "),
        ("id,x,y\n1,2,3\n2,3,4,5\n", "Line 3 has '5' in column 4"),
        ("id,x,y\n1,2,3,5\n2,3,4,5\n", "Line 2 has '5' in column 4"),
        ('id,x\n1,"a\n2,b\n', "quote .* on line 2"),
        ("id,x,x\n1,2,3\n", "More than one column is named 'x'"),
        ("id,x\nA,2\nB,3\nTotal,5\n", "Line 4 .* a total"),
        ("level,x\nLow,1\nLow,2\nHigh,2\nAverage,1.7\n", "Line 5 .* a total"),
        ("level,sex,x\nLow,f,1\nHigh,m,2\nAverage,,9\n", "Line 4 .* a total"),
        ("id,x\n1,2\nTotal,2\n2,3\nTotal,3\n", "Line 3 .* a total"),
        ("id,x,y\n1,2,3\n2,3,4\n\nSource: clinic,,\n", "Line 5 .* a note"),
        ("id,x,y\n,cm,kg\n1,2,3\n2,3,4\n", "two headers: line 2"),
        ("1,0,2.5\n1,1,3.5\n", "header seems to be missing.*--names"),
        ("A,0,2\nA,1,3\n", "header seems to be missing"),
        ("id,x\n", "no rows of data"),
        ("", "empty"),
        ("\n , \n", "empty"),
        (bytes(range(256)), "not text"),
        (gzip.compress(b"id,x\n1,2\n", mtime=0)[:-6], "damaged"),
        ("id,x\n1,é\n".encode() + "2,é\n".encode("cp1252"), "Line 3 is not valid utf-8"),
    ],
)
def test_faults_are_named(content, message, read_text):
    with pytest.raises(GLMMTreeError, match=rf"^data\.csv: .*{message}"):
        read_text(content)


def test_a_category_may_be_called_average(read_text):
    assert len(read_text("level,sex,y\nLow,f,1\nHigh,m,3\nAverage,f,2\n")) == 3
    with pytest.warns(GLMMTreeWarning, match="'Average' on line 4 was read as data"):
        assert len(read_text("level,y\nLow,1\nHigh,3\nAverage,5\n")) == 3


def test_a_code_page_that_is_named_for_unicode_is_doubted(read_text):
    with pytest.warns(GLMMTreeWarning, match="looks like UTF-8"):
        read_text("id,site\n1,Zürich\n", encoding="cp1252")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("     1     2.500  \n     2     *  \n", {}),
        ("1\t2.500\n 2 *\n", {}),
        ("1,2.5\n2,*\n", {}),
        ("1;2,5\n2;*\n", {}),
        ("1 2,5\n2 *\n", {"decimal": ","}),
        ("id,y\n1,2.5\n2,*\n", {}),
        ("ID,Score\n1,2.5\n2,*\n", {"skip_rows": 1}),
    ],
)
@pytest.mark.parametrize("names", [["id", "y"], "id y", "id, y"])
def test_names_for_a_file_without_a_header(text, options, names, read_text):
    frame = read_text(text, names=names, na_values="*", **options)
    assert frame.fillna(0).to_dict("list") == {"id": [1, 2], "y": [2.5, 0]}


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("1 2 3\n", "a b", "2 names, but the file has 3 columns"),
        ("1 2\n3\n", "a b c", "3 names, but the file has 2 columns"),
        ("1 2\n3 4\n5\n", "a b", "Line 3 .* has 1 of"),
        ("x y\n1 2\n", "a b", "Line 1 .* looks like a header.*skip_rows=1"),
        ("1 2\n", "a a", "More than one column"),
        ("1 2\n", ["a", ""], "a name for every column"),
    ],
)
def test_names_must_fit_the_file(text, names, message, read_text):
    with pytest.raises(GLMMTreeError, match=message):
        read_text(text, names=names)


@pytest.mark.parametrize(("sep", "end"), [(",", "\r"), (";", "\r\n"), ("\t", "\n")])
@pytest.mark.parametrize("empty", [1, 2, 4])
@pytest.mark.parametrize("block", [range(32, 48), range(16, 70), range(64, 70)])
def test_excel_leaves_off_the_last_cells_of_a_block(read_text, sep, end, empty, block):
    half = "0.5" if sep == "," else "0,5"
    rows = [
        ["id", "y", "day", "mood", "sleep"],
        *([str(i), half, "1", "2", "3"] for i in range(69)),
    ]

    def text(padding):
        kept = [row[:-empty] + padding if i in block else row for i, row in enumerate(rows)]
        return end.join(map(sep.join, kept))

    with pytest.warns(GLMMTreeWarning, match=f"Line {block[0] + 1} .*fill=True"):
        assert read_text(text([])).equals(read_text(text([""] * empty)))


def test_other_short_rows_need_fill(read_text):
    whole = "id,x,y\n" + "1,2,3\n" * 15
    for text in (whole + "2,3", whole + "2,3\n1,2,3\n", whole + "2,3\n" * 20 + "2"):
        with pytest.raises(GLMMTreeError, match=r"cut short.*fill=True"):
            read_text(text)
    assert read_text("id,x,y\n1,2\n2,3,4\n", fill=True)["y"].isna().tolist() == [True, False]


def test_labels_that_start_like_numbers(read_text):
    labels = ["1E", "2e+", "1 23"]
    assert read_text("a,b,c\n" + ",".join(labels)).iloc[0].tolist() == labels


def test_reading_leaves_the_warning_filters_of_other_threads_alone(read_text, monkeypatch):
    seen, parse = [], pd.read_csv

    def watched(*args, **keywords):
        seen.append(list(warnings.filters))
        return parse(*args, **keywords)

    monkeypatch.setattr(pd, "read_csv", watched)
    read_text("a,b\n" + "1,2\n" * 600)
    assert seen == [warnings.filters]
