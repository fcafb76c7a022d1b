"""Measure the coverage of intervals.

    python -m benchmarks.inference [PART ...] [--share S]

The parts are clusters, prediction, averages and calibration. All data is simulated.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import glmmtree

Row = dict[str, object]
NOISE = " + ".join(f"u{j}" for j in range(1, 7))
TRIAL = f"y ~ time * arm | (1 + time | id) | {NOISE}"
SETTINGS = {"marginal": {"method": "marginal"}, "cluster": {"cluster": "id"}}


def _covers(table: pd.DataFrame, truth: object) -> np.ndarray:
    return np.asarray((table["lower"] <= truth) & (truth <= table["upper"]))


def _groups(rng: np.random.Generator, sizes: np.ndarray, slope_sd: float) -> pd.DataFrame:
    """Groups of which every other is treated. `mean` is the group's own, and `y` adds noise."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    x, treated = rng.normal(size=len(group)), group % 2
    level, slope = (rng.normal(0, sd, len(sizes))[group] for sd in (0.7, slope_sd))
    mean = 1 + level + 0.5 * treated + (0.3 + slope) * x
    noise = rng.normal(size=len(group))
    return pd.DataFrame({"id": group, "x": x, "treated": treated, "mean": mean, "y": mean + noise})


def clusters(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """12 clusters of 5 to 40 rows, with treatment by cluster."""
    slopes = {"+ x + (1 | id)": 0, "+ x + (1 + x | id)": 0.4, "* x + (1 + x | id)": 0.4}
    for rest, slope_sd in slopes.items():
        truth = np.array([1, 0.5, 0.3, 0][: 3 + ("*" in rest)])
        for _ in range(round(3000 * share)):
            data = _groups(rng, rng.integers(5, 41, 12), slope_sd)
            fit = glmmtree.lmer(f"y ~ treated {rest}", data)
            normal = np.abs(fit.coef() - truth) <= 1.959964 * fit.se()
            for name, z, t in zip(normal.index, normal, _covers(fit.confint(), truth), strict=True):
                yield {"case": f"treated {rest}: {name}", "normal": z, "Satterthwaite": t}


def prediction(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """One more row of each known group, and of as many new ones."""
    for count, size in ((12, 20), (60, 5)):
        for _ in range(round(800 * share)):
            data = _groups(rng, np.full(2 * count, size + 1), 0.4)
            is_last, is_new = ~data["id"].duplicated(keep="last"), data["id"] >= count
            fit = glmmtree.lmer("y ~ treated + x + (1 + x | id)", data[~is_last & ~is_new])
            held, new = data[is_last], is_new[is_last].to_numpy()
            single = _covers(
                fit.predict(held, allow_new_levels=True, interval="prediction"), held.y
            )
            mean = _covers(fit.predict(held[~new], interval="confidence"), held["mean"][~new])
            yield {
                "case": f"{count} groups of {size}",
                "new group": single[new].mean(),
                "known group": single[~new].mean(),
                "known group's mean": mean.mean(),
            }


def averages(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """100 subjects on five occasions; the mean at the last, against that of a million others."""
    families: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "binomial": lambda eta: rng.binomial(1, expit(eta)),
        "poisson": lambda eta: rng.poisson(np.exp(eta)),
    }
    subject, time_ = np.repeat(np.arange(100), 5), np.tile(np.arange(5), 100)
    for (family, draw), sd in zip(families.items(), (1.5, 0.8), strict=True):
        truth = draw(1.0 + rng.normal(0, sd, 10**6)).mean()
        for _ in range(round(500 * share)):
            y = draw(-0.2 + 0.3 * time_ + rng.normal(0, sd, 100)[subject])
            data = {"id": subject, "time": time_, "y": y}
            fit = glmmtree.glmer("y ~ time + (1 | id)", data, family=family)
            table = fit.means({"time": 4})
            yield {
                "case": family,
                "simulated": truth,
                "average": table["estimate"][0],
                "effect of 0": fit.predict({"time": 4}, re_form="~0")[0],
                "coverage": _covers(table, truth)[0],
            }


def _trial(rng: np.random.Generator, subjects: int) -> pd.DataFrame:
    """Two arms and four visits. The drug steepens the slope, more so as u1 grows."""
    u, drug = rng.normal(size=(subjects, 6)), rng.integers(0, 2, subjects)
    level = rng.normal(0, 1.5, subjects)
    slope = rng.normal(0, 0.4, subjects) + drug * 0.9 * expit(4 * u[:, 0])
    subject, time_ = np.repeat(np.arange(subjects), 4), np.tile(np.arange(4), subjects)
    y = level[subject] + slope[subject] * time_ + rng.normal(0, 1.2, len(subject))
    frame = pd.DataFrame(u[subject], columns=NOISE.split(" + "))
    return frame.assign(
        id=subject, time=time_, arm=np.take(["control", "drug"], drug[subject]), y=y
    )


def _split_tree(rng: np.random.Generator, subjects: int, setting: str) -> glmmtree.Fit:
    while True:
        fit = glmmtree.lmertree(TRIAL, _trial(rng, subjects), **SETTINGS[setting])
        if len(fit.splits()):
            return fit


def calibration(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """The drug's effect at the last visit in trees that split, against 5,000 new subjects."""
    population, at = _trial(rng, 5000), {"time": 3}
    for setting in SETTINGS:
        for _ in range(round(30 * share)):
            fit = _split_tree(rng, 200, setting)
            truth, honest = fit.refit(population), glmmtree.calibrate(fit, 40, random_state=rng)
            for what, between in (("within leaves", False), ("between leaves", True)):
                value = truth.effects("arm", at, between=between)["estimate"]
                table = honest.effects("arm", at, between=between)
                margin = stats.t.ppf(0.975, table["df"]) * table["se"]
                yield {
                    "case": f"{setting}: {what}",
                    "plain": np.mean(np.abs(table["estimate"] - value) <= margin),
                    "calibrated": _covers(table, value).mean(),
                    "times as wide": np.median((table["upper"] - table["estimate"]) / margin),
                }


PARTS = {part.__name__: part for part in (clusters, prediction, averages, calibration)}


def main() -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--share", type=float, default=1, help="of the repetitions to run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    for name in options.parts or PARTS:
        rows = pd.DataFrame(PARTS[name](np.random.default_rng(1), options.share))
        table = rows.groupby("case", sort=False).mean().round(3)
        print(f"{name}: {PARTS[name].__doc__}\n{table.to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
