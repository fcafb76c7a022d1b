"""Measure `effect=`, and the calls that do the jobs of other published methods.

    python -m benchmarks.moderators [PART ...] [--jobs N] [--share S]

The parts are speed, trials and methods. All data is simulated. The only true subgroups are those
above and below u1 = 0.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from tqdm import tqdm

import glmmtree

VISITS = 5
SITES = 15
AVERAGE_EFFECT = 0.4
TIMED_SUBJECTS = 600


def _patients(rng: np.random.Generator, n: int, covariates: int) -> pd.DataFrame:
    """A row each, with covariates that correlate 0.25, and an arm that is drawn at random."""
    u = (rng.standard_normal((n, 1)) + np.sqrt(3) * rng.standard_normal((n, covariates))) / 2
    data = pd.DataFrame(u, columns=[f"u{j + 1}" for j in range(covariates)])
    return data.assign(id=np.arange(n), arm=rng.integers(2, size=n))


def _prognosis(data: pd.DataFrame) -> pd.Series:
    """A line, a wave, a hinge and a product. The moderator is prognostic too."""
    u1, u2, u3 = data["u1"], data["u2"], data["u3"]
    return 0.8 * u1 + np.sin(1.5 * u2) + np.maximum(u3, 0) + 0.4 * u2 * u3


def _formula(head: str, data: pd.DataFrame) -> str:
    return f"{head} | {' + '.join(data.filter(regex='^u'))}"


def _quietly(call: Callable, head: str, data: pd.DataFrame, **options: object) -> glmmtree.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
        return call(_formula(head, data), data, **options)


def _first_split(fit: glmmtree.Fit) -> str | None:
    return fit.splits()["variable"].get(1)


def trial(
    rng: np.random.Generator, n: int, step: float, prognostic: bool = True, confounded: bool = False
) -> pd.DataFrame:
    """Patients in 15 sites, with ten covariates. The effect is larger by `step` where u1 > 0.

    `y` is normal and `event` binary. If `confounded`, u1 and u3 make treatment more likely.
    """
    data = _patients(rng, n, 10).assign(site=rng.integers(SITES, size=n))
    if confounded:
        data["arm"] = rng.binomial(1, expit(0.6 * data["u1"] + 0.6 * data["u3"]))
    mean = rng.normal(0, 0.5, SITES)[data["site"]]
    mean = mean + data["arm"] * (AVERAGE_EFFECT + step * (data["u1"] > 0))
    if prognostic:
        mean += _prognosis(data)
    return data.assign(y=mean + rng.standard_normal(n), event=rng.binomial(1, expit(mean - 1)))


def _visits(rng: np.random.Generator, patients: pd.DataFrame) -> pd.DataFrame:
    """Five rows each. `own` is a subject's line: SD 1 at the start, and 0.2 for the slope."""
    data = patients.loc[patients.index.repeat(VISITS)].reset_index(drop=True)
    data["time"] = np.tile(np.arange(VISITS, dtype=float), len(patients))
    level, slope = rng.standard_normal((2, len(patients)))[:, data["id"]]
    own = level + 0.2 * slope * data["time"]
    return data.assign(own=own, y=own + rng.standard_normal(len(data)))


# Each design below adds its subgroups to `_visits`. `group` is 1 where u1 > 0, or 0 throughout.


def _means(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    return data.assign(y=data["y"] + group)


def _treated_slopes(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    slope = 0.2 * _prognosis(data) + data["arm"] * (0.2 + 0.6 * group)
    return data.assign(y=data["y"] + _prognosis(data) + slope * data["time"])


def _treated_curves(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    """The treatment's effect rises and is gone by the last visit."""
    hump = np.sin(np.pi * data["time"] / (VISITS - 1))
    return data.assign(y=data["y"] + _prognosis(data) + data["arm"] * hump * (0.5 + 2 * group))


def _slopes(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    return data.assign(y=data["y"] + _prognosis(data) + (0.5 + 0.35 * group) * data["time"])


def _gappy_curves(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    """Times are irregular. A fifth of the visits are missed, and a tenth of u1 and of u2."""
    times = data["time"] + rng.uniform(-0.4, 0.4, len(data))
    data = data.assign(time=times, y=data["y"] + (0.5 + 1.2 * group) * np.sin(times))
    for name in ("u1", "u2"):
        data[name] = data[name].mask(rng.random(data["id"].nunique())[data["id"]] < 0.1)
    return data[rng.random(len(data)) > 0.2]


def _binary_curves(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    chance = expit(data["own"] - 1 + (0.1 + 0.5 * group) * data["time"])
    return data.assign(y=rng.binomial(1, chance))


def _whole_models(rng: np.random.Generator, data: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    """Slopes and variances differ. The covariates are coarse, since each cut is a fit."""
    coarse = np.ceil(data.filter(regex="^u")).clip(-1, 2)
    return data.assign(**coarse, y=data["y"] + group * (0.2 * data["time"] + 0.5 * data["own"]))


class Method(NamedTuple):
    """Our call for a method's question, and a design in which the question has an answer."""

    design: Callable[[np.random.Generator, pd.DataFrame, pd.Series], pd.DataFrame]
    head: str
    call: Callable


_marginal = partial(glmmtree.lmertree, method="marginal")
METHODS = {
    "RE-EM, MERT": Method(_means, "y ~ 1 | id", _marginal),
    "interaction trees": Method(
        _treated_slopes,
        "y ~ time * arm | (1 + time | id)",
        partial(glmmtree.lmertree, effect="time:arm"),
    ),
    "IT-LT": Method(
        _treated_curves,
        "y ~ ns(time, 4) * arm | (1 + time | id)",
        partial(glmmtree.lmertree, effect="arm"),
    ),
    "MELT": Method(
        _slopes, "y ~ time | (1 + time | id)", partial(glmmtree.lmertree, effect="time")
    ),
    "GUIDE": Method(
        _gappy_curves, "y ~ ns(time, 4) | (1 + time | id)", partial(_marginal, missing="keep")
    ),
    "GEE trees": Method(
        _binary_curves,
        "y ~ time | id",
        partial(glmmtree.glmertree, family="binomial", method="marginal"),
    ),
    "longRPart": Method(
        _whole_models,
        "y ~ time | (1 + time | id)",
        partial(glmmtree.semtree, method="lrt", residual="common"),
    ),
}


def _methods(name: str, repetition: int) -> list[dict]:
    """The first split, with subgroups and without, on 200 subjects with four covariates."""
    rng, method = np.random.default_rng([1, list(METHODS).index(name), repetition]), METHODS[name]
    splits = []
    for step in (0, 1):
        data = _visits(rng, _patients(rng, 200, 4))
        data = method.design(rng, data, step * (data["u1"] > 0))
        splits.append(_first_split(_quietly(method.call, method.head, data, maxdepth=2)))
    found = {"false %": 100 * (splits[0] is not None), "found %": 100 * (splits[1] == "u1")}
    return [{"design": name, "setting": method.head, **found}]


def _covers(fit: glmmtree.Fit) -> bool:
    row = fit.effects("arm").iloc[0]
    return row["lower"] < AVERAGE_EFFECT < row["upper"]


def _trials(design: str, repetition: int) -> list[dict]:
    """The first split with a moderator and without; and without, the unsplit tree's interval."""
    confounded = design == "confounded"
    rng, rows = np.random.default_rng([2, confounded, repetition]), []
    null, moderated = (trial(rng, 500, step, confounded=confounded) for step in (0, 0.9))
    for setting, call in {"parm": _marginal, "effect": glmmtree.lmertree}.items():
        fit = partial(_quietly, call, "y ~ arm | site", maxdepth=2, **{setting: "arm"})
        without = fit(null)
        has_split = _first_split(without) is not None
        found = {
            "false %": 100 * has_split,
            "found %": 100 * (_first_split(fit(moderated)) == "u1"),
            "covers %": 100 * _covers(fit(null, maxdepth=1) if has_split else without),
        }
        rows.append({"design": design, "setting": setting, **found})
    return rows


def _speed(design: tuple[str, bool], repetition: int) -> list[dict]:
    """CPU time, the lesser of two alternating runs. Each data set has a moderator."""
    (outcome, prognostic), rng = design, np.random.default_rng([3, repetition])
    data, call, effect = trial(rng, TIMED_SUBJECTS, 0.9, prognostic), glmmtree.lmertree, "arm"
    head = "y ~ arm | site"
    if outcome == "binary":
        head, call = "event ~ arm | site", partial(glmmtree.glmertree, family="binomial")
    elif outcome == "five visits":
        head, effect = "y ~ time * arm | (1 + time | id)", "time:arm"
        data = _visits(rng, _patients(rng, TIMED_SUBJECTS, 10))
        data["y"] += data["arm"] * (0.2 + 0.4 * (data["u1"] > 0)) * data["time"]
        if prognostic:
            data["y"] += _prognosis(data) * (1 + 0.2 * data["time"])
    settings = {"marginal ms": {"method": "marginal"}, "effect ms": {"effect": effect}}
    times = dict.fromkeys(settings, np.inf)
    for name in 2 * list(settings):
        start = time.process_time()
        _quietly(call, head, data, **settings[name])
        times[name] = min(times[name], 1000 * (time.process_time() - start))
    return [{"design": outcome, "setting": "prognosis" if prognostic else "none", **times}]


def _table(task: Callable, designs: Iterable, sets: int, jobs: int) -> pd.DataFrame:
    """The means by design and setting, with the number of data sets behind each."""
    calls = [delayed(task)(design, i) for design in designs for i in range(sets)]
    results = tqdm(Parallel(jobs, return_as="generator")(calls), total=len(calls), disable=None)
    rows = pd.DataFrame(row for part in results for row in part)
    return rows.groupby(["design", "setting"], sort=False).mean().assign(sets=sets)


def main() -> None:
    """Print a table for each part."""
    timed = [(name, on) for name in ("linear", "binary", "five visits") for on in (True, False)]
    parts = {
        "speed": (_speed, timed, 5),
        "trials": (_trials, ["randomised", "confounded"], 200),
        "methods": (_methods, METHODS, 60),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--share", type=float, default=1, help="of the repetitions")
    options = parser.parse_args()
    if not set(options.parts) <= set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    for name in options.parts:
        task, designs, sets = parts[name]
        table = _table(task, designs, max(1, round(sets * options.share)), options.jobs)
        if name == "speed":
            table["ratio"] = table["effect ms"] / table["marginal ms"]
        print(f"\n{name}\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
