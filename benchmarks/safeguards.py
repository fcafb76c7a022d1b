"""Measure the check of splits and the note on curvature. All data is simulated.

python -m benchmarks.safeguards [null] [true] [curvature] [time] [--sets N]
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from scipy.special import expit

import glmmtree
from benchmarks import designs

STUDY_ONE = "y ~ time | (1 + time | id) | ."


def _fit(case: designs.Case, **options: object) -> tuple[glmmtree.Fit, bool]:
    """A tree, and whether it came with the warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = glmmtree.glmertree(case.formula, case.data, family=case.family, **options)
    return fit, any(str(each.message).startswith("False splits are likely") for each in caught)


def null(sets: int) -> Iterator[str]:
    """On designs without subgroups, the trees that split, and those that do so unwarned."""
    for name in ("binary", "Poisson", "three-level", "crossed", "omitted slope"):
        for options in ({}, {"cluster": "id"}):
            rng, design = np.random.default_rng(1), designs.FURTHER_DESIGNS[name]
            fits = [_fit(design(rng), maxit=10, **options) for _ in range(sets)]
            split, warned = np.array([(len(fit.splits()) > 0, said) for fit, said in fits]).T
            silent = split & ~warned
            yield f"{name}, {options}: split {split.mean():.1%}, unwarned {silent.mean():.1%}"


def true(sets: int) -> Iterator[str]:
    """The trees with just the true splits of Study I that get the warning all the same."""
    for subjects in (100, 250):
        data = (glmmtree.simulate_growth(subjects, random_state=i) for i in range(sets))
        fits = (_fit(designs.Case(each, STUDY_ONE), cluster="id") for each in data)
        warned = [w for fit, w in fits if fit.splits()["variable"].tolist() == ["u1", "u2", "u3"]]
        yield f"{subjects} subjects: {sum(warned)} of {len(warned)} true trees get the warning"


def seen_at_other_times(rng: np.random.Generator, family: str, bend: float) -> designs.Case:
    """150 subjects have five visits a unit apart, which start later the larger u1 is."""
    subject, u = np.arange(150).repeat(5), rng.standard_normal((6, 150))
    visit = np.tile(np.arange(5), 150) + 2 * expit(2 * u[0])[subject]
    level, slope = rng.standard_normal((2, 150))[:, subject]
    curve = 0.3 * (visit - 3) - bend * (visit - 3) ** 2
    if family == "gaussian":
        y = curve + level + 0.3 * slope * visit + rng.standard_normal(750)
    elif family == "binomial":
        y = rng.binomial(1, expit(curve + 0.5 + level))
    else:
        y = rng.poisson(np.exp(curve + 1 + 0.6 * level))
    random = "(1 + time | id)" if family == "gaussian" else "id"
    return designs.make_case({"id": subject, "time": visit, "y": y}, u[:, subject], random, family)


def curvature(sets: int) -> Iterator[str]:
    """How often the summary of a marginal tree has the note."""
    for family, clear in (("gaussian", 0.1), ("binomial", 0.3), ("poisson", 0.1)):
        for bend in (0, clear):
            rng = np.random.default_rng(2)
            cases = (seen_at_other_times(rng, family, bend) for _ in range(sets))
            noted = ["curved" in str(_fit(case, method="marginal")[0].summary()) for case in cases]
            yield f"{family}, bend {bend}: noted in {np.mean(noted):.1%}"


def timing(sets: int) -> Iterator[str]:
    """The CPU time that the check adds to a fit on 250 subjects, with and without it in turn."""
    for random in ("id", "(1 + time | id)"):
        for options in ({}, {"cluster": "id"}):
            seconds = np.full((2, min(sets, 20)), np.inf)
            for i in list(range(seconds.shape[1])) * 3:
                data = glmmtree.simulate_growth(random_state=i)
                case = designs.Case(data, f"y ~ time | {random} | .")
                seconds[0, i] = min(seconds[0, i], _seconds(case, options))
                with patch("glmmtree.models.offset.kind.check_splits", lambda *given: given[-1]):
                    seconds[1, i] = min(seconds[1, i], _seconds(case, options))
            checked, plain = 1000 * seconds.mean(axis=1)
            yield f"{random}, {options}: {plain:.1f} ms, and {checked / plain - 1:.0%} to check"


def _seconds(case: designs.Case, options: dict) -> float:
    start = time.process_time()
    _fit(case, **options)
    return time.process_time() - start


def main() -> None:
    """Print a line for each design."""
    parts = {"null": null, "true": true, "curvature": curvature, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--sets", type=int, default=200, help="data sets of each design")
    options = parser.parse_args()
    for name in options.parts:
        for line in parts[name](options.sets):
            print(line, flush=True)


if __name__ == "__main__":
    main()
