"""Save a model of every kind in the installed release's format, with what that release gives.

Run `python -m tests.storage.make FOLDER` for a new format. Models that exist are left alone.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from glmmtree import load
from tests.kinds import KINDS, bend, fit_kind, make_sample

FUNCTIONS = {"bend": bend}


def models(folder):
    return sorted(path for path in folder.glob("*.json") if path.stem != "expected")


def has_data(path):
    return json.loads(path.read_text())["data"] is not None


def results(fit, sample):
    """A fit's numbers by name, and its texts."""
    new = sample.iloc[[7, 301, 152]].assign(time=[0.5, 3.7, 2.2], w=[1, 2, 3], o=[0.1, 0, -0.2])
    summary = fit.summary()
    numbers = {
        "predictions": fit.predict(new, allow_new_levels=True),
        "coefficients": summary.coefficients[["estimate", "se"]],
        "intervals": fit.confint(),
        "sizes": summary.leaves[["rows", "subjects"]],
        "icc": summary.icc,
        "variances": fit.varcorr()["vcov"],
        "tests": fit.sctest(1)["p_value"],
        "statistics": [fit.loglik, fit.df, fit.nobs, fit.sigma],
    }
    plain = {name: np.ravel(values).tolist() for name, values in numbers.items()}
    return plain, [*fit.rules(), str(fit)]


def main(folder):
    folder.mkdir(exist_ok=True)
    sample = make_sample()
    for name in KINDS:
        fit, stem = fit_kind(name, sample)[0], name.replace(" ", "_")
        found = {has_data(path) for path in models(folder) if path.stem.split("-")[0] == stem}
        for data in {False, True} - found:
            fit.save(folder / f"{stem}-{'with' if data else 'without'}-data.json", data=data)
    expected = {p.stem: results(load(p, functions=FUNCTIONS), sample) for p in models(folder)}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
