import json
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def reference():
    return json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.fixture
def gappy(growth):
    """120 subjects who miss some occasions, and their exact ages, as in reference.R."""
    subject, time = growth["id"], growth["time"]
    kept = (subject <= 120) & ((subject * 7 + time * (subject % 5 + 1)) % 11 > 1)
    return growth.assign(age=time + np.sin(subject * 3 + time) / 2)[kept]
