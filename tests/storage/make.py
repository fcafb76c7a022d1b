"""Save a model of every kind in the installed release's format, with what that release gives.

Run `python -m tests.storage.make FOLDER` once, for a new format.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from glmmtree import (
    Forest,
    calibrate,
    glmerforest,
    glmertree,
    lmerforest,
    lmertree,
    load,
    nlmer,
    nlmertree,
)
from tests.kinds import KINDS, TREE, bend, fit_kind, make_sample

FUNCTIONS = {"bend": bend}
#: The kinds that are saved without their data too.
WITHOUT_DATA = (
    "lmertree",
    "glmertree",
    "semtree",
    "calibrated",
    "forest",
    "count_forest",
    "nlmertree",
)


def models(folder):
    return sorted(path for path in folder.glob("*.json") if path.stem != "expected")


def has_data(path):
    return json.loads(path.read_text())["data"] is not None


def results(fit, sample, is_whole):
    """A fit's numbers by name, and its texts. `is_whole` says that it has its data."""
    new = sample.iloc[[7, 301, 152]].assign(time=[0.5, 3.7, 2.2], w=[1, 2, 3], o=[0.1, 0, -0.2])
    if isinstance(fit, Forest):
        numbers = {"predictions": fit.predict(new), "importance": fit.importance()["importance"]}
        numbers["slopes"] = fit.effects("time", new, compare=[1, 3])["estimate"]
        numbers["variances"] = fit.varcorr()["vcov"]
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
    numbers["degrees"] = fit.tidy()[["df", "p_value"]]
    if is_whole:
        numbers["residuals"] = fit.residuals().iloc[::40]
        numbers["bounds"] = fit.predict(interval="confidence").iloc[::40]
    plain = {name: np.ravel(values).tolist() for name, values in numbers.items()}
    return plain, [*fit.rules(), str(fit)]


def levelling_off(sample):
    """The sample with a simulated logistic outcome, whose plateau depends on u1."""
    rng = np.random.default_rng(1)
    top = np.where(sample["u1"] == "a", 50, 60) + rng.normal(0, 4, 80)[sample["id"] - 1]
    curve = top / (1 + np.exp(2 * (1.5 - sample["time"])))
    return sample.assign(y=curve + rng.normal(size=len(sample)))


def every_model(sample):
    for name in KINDS:
        yield name.replace(" ", "_"), fit_kind(name, sample)[0]
    gaps = sample.assign(u2=sample["u2"].mask(sample["id"] % 4 == 0))
    yield "gaps", lmertree(TREE, gaps, missing="keep", mingroups=5, maxdepth=4)
    yield "calibrated", calibrate(lmertree(TREE, sample, method="marginal"), 20, 1)
    yield "pruned", lmertree(TREE + " + u4", sample).prune("unsupported")
    yield "forest", lmerforest(TREE, gaps, n_trees=6, missing="keep", random_state=1)
    counts = "count ~ time | (1 + time | id) | u1 + u2"
    yield "count_forest", glmerforest(counts, sample, n_trees=6, random_state=1, family="poisson")
    binary = glmertree("answer ~ time | id | u1", sample, method="marginal")
    yield "calibrated_binary", calibrate(binary, 20, 1)
    curves = levelling_off(sample)
    yield (
        "nlmertree",
        nlmertree("y ~ SSlogis(time, Asym, xmid, scal) | scal + (Asym | id) | u1 + u2", curves),
    )
    own = "y ~ top / (1 + exp(rate * (mid - time))) | (top | id)"
    yield "nlmer", nlmer(own, curves, start={"top": 50, "rate": 1, "mid": 2}, by="u1")


def main(folder):
    folder.mkdir()
    sample = make_sample()
    for name, fit in every_model(sample):
        for data in {True, name not in WITHOUT_DATA}:
            fit.save(folder / f"{name}-{'with' if data else 'without'}-data.json", data=data)
    expected = {
        path.stem: results(load(path, functions=FUNCTIONS), sample, has_data(path))
        for path in models(folder)
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
