"""Access to the stored R results."""

import json
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
R_VALUES = json.loads((HERE / "r_values.json").read_text())
CASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("cases/*.json"))}


def panel():
    data = pd.read_csv(HERE / "data/panel.csv.gz")
    return data.assign(stage=pd.Categorical(data["stage"], ordered=True))


def case_data(name):
    factors = json.loads((HERE / "datasets.json").read_text())[name]
    dtypes = {key: pd.CategoricalDtype(f["levels"], f["ordered"]) for key, f in factors.items()}
    return pd.read_csv(HERE / f"data/{name}.csv.gz", dtype=dtypes)


def describe(case):
    return " ".join([case["formula"].split("| age")[0], *map(str, dict(case["args"]).values())])
