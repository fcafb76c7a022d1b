import gc
import os

# Threads only slow down the small matrices here.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

from glmmtree import lmertree, load_dataset
from tests.kinds import KINDS, TREE, fit_kind, make_sample

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(50_000, 20, 20)  # collections this rare save time, and cost little memory


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def growth():
    return load_dataset("growth_curve")


@pytest.fixture
def trial():
    return load_dataset("clinic_trial")


@pytest.fixture
def services():
    return load_dataset("service_outcomes")


@pytest.fixture(scope="session")
def sample():
    return make_sample()


@pytest.fixture(scope="session", params=KINDS)
def kind(request, sample):
    return fit_kind(request.param, sample)


@pytest.fixture(scope="session")
def tree():
    return lmertree(TREE + " + u3", load_dataset("growth_curve"), cluster="id")
