"""docs/reference/format.md is enough to predict from a file, with only json and NumPy."""

import json
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kinds import fit_kind

PAGE = (Path(__file__).parents[2] / "docs/reference/format.md").read_text("utf-8")
INVERSE_LINKS = {"identity": lambda x: x, "log": np.exp, "logit": lambda x: 1 / (1 + np.exp(-x))}

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def b_splines(x, knots, degree, derivative=0):
    """The recursion of Cox and de Boor."""
    if degree == 0:
        return np.array([a <= x < b or a < x == b == knots[-1] for a, b in pairwise(knots)])
    lower, knots = b_splines(x, knots, degree - 1, max(derivative - 1, 0)), np.array(knots)
    widths = knots[degree:] - knots[:-degree]
    lower = lower / np.where(widths > 0, widths, np.inf)
    if derivative:
        return degree * (lower[:-1] - lower[1:])
    return (x - knots[: -degree - 1]) * lower[:-1] + (knots[degree + 1 :] - x) * lower[1:]


def basis(function, x, learnt):
    if function == "poly":
        p, norms = [0, 1], learnt["norms2"]
        for j, alpha in enumerate(learnt["alpha"]):
            p.append((x - alpha) * p[-1] - p[-2] * norms[j] / norms[j - 1])
        return np.array(p[2:]) / np.sqrt(norms[1:])
    knots = learnt["ends"][:1] * 4 + learnt["inner"] + learnt["ends"][1:] * 4
    if function == "bs":
        return b_splines(x, knots, 3)[1:]
    curvature = np.array([b_splines(end, knots, 3, 2)[1:] for end in learnt["ends"]])
    return b_splines(x, knots, 3)[1:] @ np.linalg.qr(curvature.T, "complete")[0][:, 2:]


def factor(name, row, encodings):
    if name in ("Intercept", *row):
        return row.get(name, 1)
    if match := re.fullmatch(r"(\w+)\[T\.(.+)]", name):
        return row[match[1]] == match[2]
    if match := re.fullmatch(r"((poly|bs|ns)\((\w+).*\))\[(\d+)]", name):
        return basis(match[2], row[match[3]], encodings[match[1]])[int(match[4]) - 1]
    if match := re.fullmatch(r"scale\((\w+)\)", name):
        return (row[match[1]] - encodings[name]["center"]) / encodings[name]["scale"]
    column, degree = re.fullmatch(r"(\w+)\[\.([LQ])]", name).groups()
    levels = encodings[f"levels of {column}"]["levels"]
    q, r = np.linalg.qr(np.vander(np.arange(len(levels)), increasing=True))
    return (q * np.sign(r.diagonal()))[levels.index(row[column]), " LQ".index(degree)]


def leaf_of(model, row):
    node, variables = model["nodes"][0], {each["name"]: each for each in model["variables"]}
    while node["children"]:
        split = node["split"]
        value = row[split["variable"]]
        if "threshold" in split:
            child = int(value > split["threshold"])
        else:
            levels = variables[split["variable"]]["levels"]["values"]
            child = split["child_of_level"][levels.index(value)]
        node = model["nodes"][node["children"][child] - 1]
    return model["leaves"]["nodes"].index(node["node"])


def predict(model, row):
    formula, fixed = model["formula"], model["coefficients"]
    names = formula["leaf_terms"] + formula["global_terms"]
    values = fixed["leaves"][leaf_of(model, row)] + fixed["global"]
    for group, effects in zip(model["groups"], model["random_effects"], strict=True):
        label = ":".join(str(row[name]) for name in group["name"].split(":"))
        position = list(map(str, group["levels"]["values"])).index(label)
        names = names + group["effects"]
        values += [modes[position] for modes in effects["modes"]]
    columns = [np.prod([factor(f, row, model["encodings"]) for f in n.split(":")]) for n in names]
    offset = row.get(model["call"]["arguments"].get("offset"), 0)
    return INVERSE_LINKS[model["family"]["link"]](np.dot(columns, values) + offset)


@pytest.mark.parametrize(
    "name",
    ["lmer", "glmer", "lmertree", "glmertree", "semtree", "multiway", "dates", "poisson", "poly"],
)
def test_the_page_is_enough_to_predict(name, sample, tmp_path):
    fit = fit_kind("marginal" if name == "poly" else name, sample)[0]
    if name == "poly":
        fit = fit.update(". ~ poly(time, 3) | id | .")
    fit.save(tmp_path / "model.json")
    model = json.loads((tmp_path / "model.json").read_text())
    new = sample.iloc[::7].assign(time=lambda rows: rows["time"] * 0.9)
    microseconds = {
        "since": new["since"].to_numpy("datetime64[us]").astype(int),
        "wait": new["wait"].to_numpy("timedelta64[us]").astype(int),
    }
    rows = new.assign(**microseconds).to_dict("records")
    assert_allclose([predict(model, row) for row in rows], fit.predict(new), rtol=1e-9)


def keys(value):
    if isinstance(value, list):
        return set().union(*map(keys, value))
    if not isinstance(value, dict):
        return set()
    own = ("arguments", "settings", "encodings")  # their keys are keywords and formula terms
    return set(value).union(*(keys(item) for key, item in value.items() if key not in own))


def test_the_page_names_every_field(kind, tmp_path):
    kind[0].save(tmp_path / "model.json", data=True)
    found = keys(json.loads((tmp_path / "model.json").read_text()))
    assert [key for key in found if not re.search(f'[`"]{key}[`"]', PAGE)] == []
