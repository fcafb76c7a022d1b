import numpy as np
import pandas as pd
import pytest

from glmmtree.files import read_data


@pytest.fixture
def study():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, 7), 3),
            "time": np.tile(np.arange(3), 6),
            "y": np.append(rng.normal(size=17), np.nan),
            "site": np.tile(["Zürich", "None", "St Gallen"], 6),
        }
    )


@pytest.fixture
def read_text(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read
