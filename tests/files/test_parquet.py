import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from glmmtree.errors import GLMMTreeWarning
from glmmtree.files import read_data


def test_a_frame_returns_with_its_named_index_as_a_column(study, tmp_path):
    study["site"] = pd.Categorical(study["site"], ["Zürich", "St Gallen", "None"], ordered=True)
    study.set_index("id").to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(read_data(tmp_path / "data.parquet"), study, check_exact=True)


def test_types_from_other_systems(tmp_path):
    first = {"id": 2**60 + 1, "cost": Decimal("0.1"), "day": datetime.date(2024, 2, 1)}
    pq.write_table(pa.Table.from_pylist([first, {}]), tmp_path / "data.parquet")
    frame = read_data(tmp_path / "data.parquet")
    assert [frame[name][0] for name in frame] == [2**60 + 1, 0.1, pd.Timestamp("2024-02-01")]
    assert frame.iloc[1].isna().all()


def test_long_ids_survive_a_missing_code(tmp_path):
    pq.write_table(pa.table({"id": [2**60 + 1, -99]}), tmp_path / "data.parquet")
    ids = read_data(tmp_path / "data.parquet", na_values=-99)["id"]
    assert ids.dropna().tolist() == [2**60 + 1]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_codes_for_missing_are_found_in_single_precision(dtype, read_text):
    data = pd.DataFrame({"x": [99.8, 99.9, -999_999_999]}, dtype=dtype).to_parquet()
    assert read_text(data, na_values=[99.9, -999_999_999])["x"].isna().tolist() == [0, 1, 1]


def test_a_database_s_infinite_date_is_missing(tmp_path):
    pq.write_table(pa.table({"end": pa.array([1, 2**31 - 1], pa.date32())}), tmp_path / "a.pq")
    with pytest.warns(GLMMTreeWarning, match="'end' has 1 times"):
        assert read_data(tmp_path / "a.pq")["end"].tolist() == [pd.Timestamp("1970-01-02"), pd.NaT]


def test_dates_that_pandas_held_in_arrow(read_text):
    days = pd.DataFrame({"day": [datetime.date(2024, 2, 1), None]}, dtype="date32[pyarrow]")
    assert read_text(days.to_parquet())["day"].tolist() == [pd.Timestamp("2024-02-01"), pd.NaT]
