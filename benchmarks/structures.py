"""Measure the residual structures and the further outcomes, on simulated data.

    python -m benchmarks.structures [PART ...] [--models NAME ...] [--sets N]

The parts are splits (false and true ones), speed (beside R, which needs nlme, ordinal and
glmmTMB) and scale.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import glmmtree
from benchmarks.designs import COVARIATES

WAVES = 6
#: Takes a generator, and the linear predictor of all subjects at all waves; gives the outcomes.
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


class Model(NamedTuple):
    """How to draw an outcome, our arguments, R's call on the data `d`, and a clear `effect`."""

    draw: Draw
    arguments: dict
    peer: str
    effect: float = 1.5


def gaussian(rng: np.random.Generator, eta: np.ndarray, rho: float, growth: float) -> np.ndarray:
    """Residuals with the autocorrelation `rho`, whose SD starts at 1 and gains `growth` a wave."""
    wave = np.arange(WAVES)
    root = np.linalg.cholesky(rho ** np.abs(wave[:, None] - wave))
    return eta + rng.standard_normal(eta.shape) @ root.T * (1 + growth * wave)


def rating(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    """Five categories, cut from a logistic latent variable."""
    return 1 + np.digitize(rng.logistic(eta), [-1.5, 0, 1, 2.5])


def counts(rng: np.random.Generator, eta: np.ndarray, theta: float | None = None) -> np.ndarray:
    """Poisson or negative binomial counts, of which 30% are replaced by zeros."""
    mean = np.exp(eta) * (rng.gamma(theta, 1 / theta, eta.shape) if theta else 1)
    return rng.poisson(mean) * (rng.random(eta.shape) > 0.3)


_TMB = "glmmTMB::glmmTMB(y ~ time + (1 | id), d, {}, ziformula = ~ 1)"
_LME = "nlme::lme(y ~ time, d, random = ~ 1 | id, {})"
_AR1, _BY_WAVE = (
    "correlation = nlme::corAR1(form = ~ time | id)",
    "weights = nlme::varIdent(form = ~ 1 | time)",
)
MODELS = {
    "correlation": Model(
        partial(gaussian, rho=0.6, growth=0), {"correlation": "ar1(time | id)"}, _LME.format(_AR1)
    ),
    "variance": Model(
        partial(gaussian, rho=0, growth=0.4), {"variance": "time"}, _LME.format(_BY_WAVE)
    ),
    "both": Model(
        partial(gaussian, rho=0.6, growth=0.4),
        {"correlation": "ar1(time | id)", "variance": "time"},
        _LME.format(f"{_AR1}, {_BY_WAVE}"),
    ),
    "ordinal": Model(
        rating, {"family": "ordinal"}, "ordinal::clmm(factor(y) ~ time + (1 | id), data = d)"
    ),
    "zeros-poisson": Model(
        counts, {"family": "poisson", "zero_inflation": True}, _TMB.format("poisson")
    ),
    "zeros-negbin": Model(
        partial(counts, theta=2),
        {"family": "negbin", "zero_inflation": True},
        _TMB.format("glmmTMB::nbinom2"),
    ),
}


def simulate(model: Model, seed: object, subjects: int = 150, split: str = "") -> pd.DataFrame:
    """Six waves, of which a tenth are missed, and a random intercept of SD 1.

    u1 and u2 are constant within subject, u3 and u4 are drawn anew at each wave, and u5 and u6
    are random walks. The model's effect is added where the covariate `split` is positive.
    """
    rng, shape = np.random.default_rng(seed), (subjects, WAVES)
    u = rng.standard_normal((6, *shape))
    u[:2], u[4:] = u[:2, :, :1], u[4:].cumsum(axis=2)
    subject, wave = np.indices(shape)
    columns = {"id": subject, "time": wave, **dict(zip(COVARIATES, u, strict=True))}
    eta = 0.2 * wave + rng.standard_normal((subjects, 1))
    columns["y"] = model.draw(rng, eta + model.effect * (columns[split] > 0) if split else eta)
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data[rng.random(len(data)) > 0.1]


def _fit(model: Model, data: pd.DataFrame, **options: object) -> glmmtree.Fit:
    """The mixed model, or with `options` a tree."""
    linear = "family" not in model.arguments
    if not options:
        return (glmmtree.lmer if linear else glmmtree.glmer)(
            "y ~ time + (1 | id)", data, **model.arguments
        )
    function = glmmtree.lmertree if linear else glmmtree.glmertree
    return function(f"y ~ time | id | {' + '.join(COVARIATES)}", data, **model.arguments, **options)


def splits(model: Model, sets: int) -> dict[str, float]:
    """The percentage of marginal trees that split on noise, or first on a true variable."""
    found = {}
    for design, split in enumerate(("", "u1", "u5")):
        hits = 0
        for repetition in range(sets):
            data = simulate(model, [design, repetition], split=split)
            first = _fit(model, data, method="marginal").splits()["variable"].tolist()[:1]
            hits += first == [split] if split else bool(first)
        found[f"finds {split} %" if split else "false %"] = 100 * hits / sets
    return found


def _milliseconds(task: Callable[[], object]) -> float:
    """The least CPU time of a few runs."""
    seconds: list[float] = []
    while len(seconds) < 3 or (len(seconds) < 20 and sum(seconds) < 1):
        start = time.process_time()
        task()
        seconds.append(time.process_time() - start)
    return 1000 * min(seconds)


def speed(model: Model, sets: int) -> dict[str, float]:
    """Our time and R's on 250 subjects, and how far our log-likelihood lies above R's."""
    data = simulate(model, 3, 250)
    script = f"""d <- read.csv(commandArgs(TRUE)); seconds <- c()
        for (i in 1:5) seconds[i] <- sum(system.time(fit <- {model.peer})[1:2])
        cat(1000 * min(seconds), sprintf("%.6f", logLik(fit)))"""
    with tempfile.TemporaryDirectory() as scratch:
        data.to_csv(rows := Path(scratch, "data.csv"), index=False)
        answer = subprocess.check_output(["Rscript", "-e", script, rows], text=True)
    theirs, loglik = map(float, answer.split())
    ours = _milliseconds(partial(_fit, model, data))
    ahead = _fit(model, data).loglik - loglik
    return {"ms": ours, "ms, R": theirs, "times as fast": theirs / ours, "loglik - R's": ahead}


def scale(model: Model, sets: int) -> dict[str, float]:
    """The time for 1,000 subjects, and how many times as long 10,000 take."""
    found = {}
    for name, options in (("model", {}), ("tree", {"method": "marginal", "maxdepth": 2})):
        small, large = (
            _milliseconds(partial(_fit, model, simulate(model, 4, n, "u1"), **options))
            for n in (1_000, 10_000)
        )
        found |= {f"{name}, ms": small, f"{name}, ratio": large / small}
    return found


def main() -> None:
    """Print a table for each part."""
    parts = {"splits": splits, "speed": speed, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--sets", type=int, default=300, help="data sets for each design")
    options = parser.parse_args()
    if not set(options.parts) <= set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    for part in options.parts:
        rows = {name: parts[part](MODELS[name], options.sets) for name in options.models}
        print(f"\n{part}\n{pd.DataFrame(rows).T.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
