"""Simulated logistic growth, whose plateau is higher where u1 > 0; see reference.R."""

from pathlib import Path

import pandas as pd
import pytest

from glmmtree import nlmer, nlmertree

CURVE = "y ~ SSlogis(time, Asym, xmid, scal)"


@pytest.fixture(scope="session")
def plants():
    return pd.read_csv(Path(__file__).with_name("curves.csv"))


@pytest.fixture(scope="session")
def curve_tree(plants):
    return nlmertree(f"{CURVE} | scal + (Asym + xmid | id) | u1 + u2", plants)


@pytest.fixture(scope="session")
def by_diet(plants):
    return nlmer(f"{CURVE} | scal + (Asym + xmid | id)", plants, by="diet")
