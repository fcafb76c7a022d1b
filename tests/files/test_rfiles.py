from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmtree.errors import GLMMTreeError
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
