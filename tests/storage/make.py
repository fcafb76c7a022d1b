"""Save a model of every kind in the installed release's format, with what that release gives.

Run `python -m tests.storage.make FOLDER` once, for a new format.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from glmmtree import Forest, calibrate, lmerforest, lmertree, load
from tests.kinds import KINDS, TREE, bend, fit_kind, make_sample

FUNCTIONS = {"bend": bend}
#: The kinds that are saved with their data too. Between them they have every type of column.
WITH_DATA = ("arrays", "dates", "glmtree", "lmtree", "ordinal", "waves", "gaps")


def models(folder):
    return sorted(path for path in folder.glob("*.json") if path.stem != "expected")


def has_data(path):
    return json.loads(path.read_text())["data"] is not None


def results(fit, sample):
    """A fit's numbers by name, and its texts."""
    new = sample.iloc[[7, 301, 152]].assign(time=[0.5, 3.7, 2.2], w=[1, 2, 3], o=[0.1, 0, -0.2])
    if isinstance(fit, Forest):
        numbers = {"predictions": fit.predict(new), "importance": fit.importance()["importance"]}
        return {name: values.tolist() for name, values in numbers.items()}, []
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


def every_model(sample):
    for name in KINDS:
        yield name.replace(" ", "_"), fit_kind(name, sample)[0]
    gaps = sample.assign(u2=sample["u2"].mask(sample["id"] % 4 == 0))
    yield "gaps", lmertree(TREE, gaps, missing="keep", mingroups=5, maxdepth=4)
    yield "calibrated", calibrate(lmertree(TREE, sample, method="marginal"), 20, 1)
    yield "pruned", lmertree(TREE + " + u4", sample).prune("unsupported")
    yield "forest", lmerforest(TREE, gaps, n_trees=6, missing="keep", random_state=1)


def main(folder):
    folder.mkdir()
    sample = make_sample()
    for name, fit in every_model(sample):
        for data in {False, name in WITH_DATA}:
            fit.save(folder / f"{name}-{'with' if data else 'without'}-data.json", data=data)
    expected = {p.stem: results(load(p, functions=FUNCTIONS), sample) for p in models(folder)}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
