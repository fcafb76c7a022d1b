"""Simulated designs without subgroups, on which false splits are counted.

Each function takes a generator and gives the data, the formula and the family. Every design has
six covariates u1 to u6 that are unrelated to the outcome.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

COVARIATES = [f"u{j}" for j in range(1, 7)]
#: Study I of the paper, as keyword arguments of `simulate_growth`.
STUDY_ONE = [
    {"subjects": n, "var_intercept": a, "var_slope": b, "noise": noise, "rho": rho}
    for n, a, b, noise, rho in itertools.product((100, 250), (1, 4), (0.1, 0.4), (5, 25), (0, 0.3))
]


class Case(NamedTuple):
    """One simulated data set with its model."""

    data: pd.DataFrame
    formula: str
    family: str = "gaussian"


def make_case(columns: dict, u: np.ndarray, random: str, family: str = "gaussian") -> Case:
    """The model of some columns and the six covariates `u`."""
    data = pd.DataFrame(columns | dict(zip(COVARIATES, u, strict=True)))
    return Case(data, f"y ~ time | {random} | {' + '.join(COVARIATES)}", family)


def _panel(visits: np.ndarray, spacing: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Each row's subject and time."""
    subject = np.arange(len(visits)).repeat(visits)
    return subject, (np.arange(len(subject)) - (visits.cumsum() - visits)[subject]) * spacing


def _covariates(rng: np.random.Generator, subject: np.ndarray, kind: str) -> np.ndarray:
    stable = rng.standard_normal((6, subject.max() + 1))[:, subject]
    fresh = rng.standard_normal((6, len(subject)))
    match kind:
        case "likert":
            return stable.round()
        case "occasion":
            return fresh
        case "mixed":
            return np.vstack([fresh[:3], stable[:3]])
        case "drifting":
            return stable + fresh / 2
        case "varied":
            return np.vstack([stable[:2], fresh[:2], stable[2:4] + fresh[2:4] / 2])
    return stable


def growth(rng: np.random.Generator, kind: str, effect: float = 0.0) -> Case:
    """One linear growth curve, with random intercepts (SD 2) and slopes (SD 0.6), and noise SD 2.

    There are 150 subjects with 5 occasions, and covariates that are constant within subject,
    except for these kinds: "unbalanced" has 1 to 9 occasions; "few" has 20 clusters of 40;
    "likert" has rounded covariates, with the rows sorted by occasion; "occasion" draws them anew
    for each row; "mixed" does so for u1 to u3; and "drifting" adds noise to a subject's value on
    each row. `effect` raises the mean where u1 > 0.
    """
    visits = rng.integers(1, 10, 150) if kind == "unbalanced" else np.full(150, 5)
    subject, time = _panel(np.full(20, 40), 4 / 39) if kind == "few" else _panel(visits)
    u = _covariates(rng, subject, kind)
    intercept, slope = rng.standard_normal((2, subject.max() + 1))[:, subject]
    y = 2 * intercept + (1 + 0.6 * slope) * time + 2 * rng.standard_normal(len(time))
    case = make_case(
        {"id": subject, "time": time, "y": y + effect * (u[0] > 0)}, u, "(1 + time | id)"
    )
    if kind == "likert":
        return case._replace(data=case.data.sort_values("time", kind="stable", ignore_index=True))
    return case


def omitted_slope(rng: np.random.Generator) -> Case:
    """The model lacks the random slope. Two covariates each are stable, fresh and drifting."""
    case = growth(rng, "varied")
    return case._replace(formula=case.formula.replace("(1 + time | id)", "id"))


def discrete(rng: np.random.Generator, family: str) -> Case:
    """A binary or count outcome with a random intercept, and the same three kinds of covariate."""
    subject, time = _panel(np.full(150, 5))
    level = rng.standard_normal(150)[subject]
    if family == "binomial":
        y = rng.binomial(1, 1 / (1 + np.exp(0.6 - 0.3 * time - 1.2 * level)))
    else:
        y = rng.poisson(np.exp(0.3 + 0.15 * time + 0.6 * level))
    return make_case(
        {"id": subject, "time": time, "y": y}, _covariates(rng, subject, "varied"), "id", family
    )


def three_level(rng: np.random.Generator) -> Case:
    """Four occasions in 8 children in 30 schools, with two covariates at each level."""
    child, time = _panel(np.full(240, 4))
    school, row = child // 8, np.arange(len(child))
    u = np.array([rng.standard_normal(len(row))[level] for level in (school, child, row) * 2])
    u[4] += rng.standard_normal(30)[school]  # a child's value that also depends on the school
    y = time + 1.5 * rng.standard_normal(240)[child] + rng.standard_normal(30)[school]
    columns = {"school": school, "id": child, "time": time, "y": y + rng.normal(0, 1.5, len(y))}
    return make_case(columns, u, "(1 | school/id)")


def crossed(rng: np.random.Generator) -> Case:
    """120 subjects scored six times by any of 30 raters, with two covariates at each level."""
    subject, time = _panel(np.full(120, 6))
    rater, row = rng.integers(30, size=len(time)), np.arange(len(time))
    u = np.array([rng.standard_normal(len(row))[level] for level in (subject, rater, row) * 2])
    y = time + 1.5 * rng.standard_normal(120)[subject] + rng.standard_normal(30)[rater]
    columns = {"id": subject, "rater": rater, "time": time, "y": y + rng.normal(0, 1.5, len(y))}
    return make_case(columns, u, "(1 | id) + (1 | rater)")


def categories(rng: np.random.Generator) -> Case:
    """Unordered covariates of 2, 4 and 8 levels, by subject and by row, and skewed errors."""
    subject, time = _panel(rng.integers(2, 8, 150))
    levels = (subject, np.arange(len(time)))
    u = [pd.Categorical(rng.integers(n, size=len(time))[at]) for at in levels for n in (2, 4, 8)]
    y = time + 2 * rng.standard_normal(150)[subject] + rng.exponential(2, len(time))
    return make_case({"id": subject, "time": time, "y": y}, u, "id")


def uneven_clusters(rng: np.random.Generator) -> Case:
    """Fifteen clusters of very different sizes (median 30), with covariates of three kinds."""
    cluster, _ = _panel(np.ceil(rng.lognormal(np.log(30), 0.9, 15)).astype(int) + 2)
    time = rng.uniform(0, 4, len(cluster))
    y = time + rng.standard_normal(15)[cluster] + rng.normal(0, 2, len(time))
    return make_case(
        {"id": cluster, "time": time, "y": y}, _covariates(rng, cluster, "varied"), "id"
    )


Design = Callable[[np.random.Generator], Case]
KINDS = ("subject", "unbalanced", "few", "likert", "occasion", "mixed", "drifting")
GROWTH_DESIGNS: dict[str, Design] = {kind: partial(growth, kind=kind) for kind in KINDS}
FURTHER_DESIGNS: dict[str, Design] = {
    "binary": partial(discrete, family="binomial"),
    "Poisson": partial(discrete, family="poisson"),
    "three-level": three_level,
    "crossed": crossed,
    "omitted slope": omitted_slope,
    "categories": categories,
    "uneven clusters": uneven_clusters,
}
