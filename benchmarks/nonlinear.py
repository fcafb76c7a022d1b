"""Non-linear growth curves on simulated data: the self-starts, the intervals, and the time taken.

python -m benchmarks.nonlinear starts [SETS] | coverage [SETS] | speed
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from glmmtree import GLMMTreeError, nlmer, nlmertree

LOGISTIC = "y ~ SSlogis(time, Asym, xmid, scal) | (Asym + xmid | id)"
#: Each curve's call; its values at times from 0 to 1, for a height near 1, a position near 0.45 and
#: a width near 0.12; and the parameters that height and position stand for.
CURVES = {
    "SSlogis(time, Asym, xmid, scal)": (
        lambda t, h, m, w: h / (1 + np.exp((m - t) / w)),
        ("Asym", "xmid"),
    ),
    "SSfpl(time, A, B, xmid, scal)": (
        lambda t, h, m, w: 0.3 + h / (1 + np.exp((m - t) / w)),
        ("B", "xmid"),
    ),
    "SSgompertz(time, Asym, b2, b3)": (
        lambda t, h, m, w: h * np.exp(-8 * m * np.exp(-t / (2 * w))),
        ("Asym", "b2"),
    ),
    "SSasymp(time, Asym, R0, lrc)": (
        lambda t, h, m, w: h + (w - h) * np.exp(-t * 1.5 / m),
        ("Asym", "lrc"),
    ),
    "SSmicmen(time, Vm, K)": (lambda t, h, m, w: h * t / (m / 2 + t), ("Vm", "K")),
    "SSbroken(time, intercept, before, after, knot)": (
        lambda t, h, m, w: h + 2 * np.minimum(t, m) + w * np.maximum(t - m, 0),
        ("intercept", "knot"),
    ),
}
NLME = """
suppressMessages(library(nlme))
data <- read.csv(commandArgs(TRUE)[1])
fit <- function() nlme(y ~ SSlogis(time, Asym, xmid, scal), data, fixed = Asym + xmid + scal ~ 1,
  random = Asym + xmid ~ 1 | id, start = c(100, 4, 1.2), method = "ML")
cat(logLik(fit()), min(replicate(5, system.time(fit())[["user.self"]])))
"""


def varied(rng, curve, varies_in_position):
    """15 to 100 subjects with 6 to 12 visits, regular or not, in units of very different sizes."""
    n, visits = rng.integers(15, 101), rng.integers(6, 13)
    subject = np.repeat(np.arange(n), visits)
    t = np.tile(np.arange(visits) + 0.5, n) + rng.choice([0, 0.4]) * rng.uniform(-1, 1, n * visits)
    t /= visits
    height = rng.normal(1, rng.uniform(0.05, 0.2), n)
    position = rng.uniform(0.3, 0.6) * rng.normal(1, 0.1 * varies_in_position, n)
    y = curve(t, height[subject], position[subject], rng.uniform(0.07, 0.16))
    y += rng.normal(0, rng.uniform(0.01, 0.08), len(y))
    units = 10 ** rng.uniform(-1, 4), 10 ** rng.uniform(-4, 5)
    data = pd.DataFrame({"id": subject, "time": t * units[0], "y": y * units[1]})
    return data[rng.random(len(y)) > 0.1]


def starts(sets=200):
    """Half of the sets have one random parameter, and half have two."""
    for text, (curve, names) in CURVES.items():
        rng, counts = np.random.default_rng(1), dict.fromkeys(["converged", "said", "doubted"], 0)
        for i in range(sets):
            formula = f"y ~ {text} | ({' + '.join(names[: 1 + i % 2])} | id)"
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    converged = nlmer(formula, varied(rng, curve, i % 2)).converged
                    said = " ".join(str(each.message) for each in caught)
                except GLMMTreeError:
                    converged, said = False, "did not converge"
            counts["converged"] += converged
            counts["said"] += not converged and "did not converge" in said
            counts["doubted"] += "cannot determine" in said or "never reach" in said
        print(
            f"{text}: {counts['converged']} of {sets} converged, and {counts['said']} said that "
            f"they had not; {counts['doubted']} warned of a parameter",
            flush=True,
        )


def growth(rng, n=150, gap=0.0):
    """Eight visits and five covariates. The plateau is higher by `gap` where u1 > 0."""
    u, subject = rng.normal(size=(5, n)), np.repeat(np.arange(n), 8)
    t = np.tile(np.arange(1.0, 9), n) + rng.uniform(-0.3, 0.3, 8 * n)
    top, middle = rng.normal(100, 10, n) + gap * (u[0] > 0), rng.normal(4, 0.5, n)
    y = top[subject] / (1 + np.exp((middle[subject] - t) / 1.2)) + rng.normal(0, 4, 8 * n)
    data = pd.DataFrame(u.T[subject], columns=[f"u{j + 1}" for j in range(5)])
    return data.assign(id=subject, time=t, y=y)


def coverage(sets=200):
    """Of 95% intervals with 60 subjects: for parameters, for means, and for new subjects' rows."""
    rng, times = np.random.default_rng(1), np.array([1.0, 4, 8])
    middles = rng.normal(4, 0.5, (10**6, 1))
    truths = [100, 4, 1.2], (100 / (1 + np.exp((middles - times) / 1.2))).mean(axis=0)
    hits = {"Asym, xmid, scal": [], "means at 1, 4, 8": []}
    rows = {"new subjects at visits 1 to 8": [], "visits 4 to 8, given visits 1 to 3": []}
    for _ in range(sets):
        fit, new = nlmer(LOGISTIC, growth(rng, 60)), growth(rng, 20).eval("id = id + 100")
        tables = fit.tidy(), fit.means(at={"time": times})
        for found, table, truth in zip(hits.values(), tables, truths, strict=True):
            found.append((table["lower"] < truth) & (truth < table["upper"]))
        early, late = new.query("time < 3.5"), new.query("time > 3.5")
        asked = (new, {"re_form": "~0"}), (late, {"history": early})
        for found, (data, how) in zip(rows.values(), asked, strict=True):
            bounds = fit.predict(data, interval="prediction", **how)
            inside = data["y"].between(bounds["lower"], bounds["upper"])
            found.append(inside.groupby(data["time"].round()).mean())
    for what, found in (hits | rows).items():
        print(f"{what}: {np.mean(found, axis=0).round(3)}")


def seconds(function, *arguments):
    """The result, and the least processor time of five runs."""
    times = []
    for _ in range(5):
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return result, min(times)


def speed():
    """R's nlme is given the true parameters to start from, and `nlmer` finds its own."""
    rng = np.random.default_rng(1)
    fit, taken = seconds(nlmertree, f"{LOGISTIC} | u1 + u2 + u3 + u4 + u5", growth(rng, gap=15))
    print(f"nlmertree, 150 subjects: {taken:.3f} s, splits on {fit.splits()['variable'].tolist()}")
    for n in (15, 150, 1500):
        data = growth(rng, n)
        fit, taken = seconds(nlmer, LOGISTIC, data)
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"))
            Path(folder, "fit.R").write_text(NLME)
            command = ["Rscript", "fit.R", "data.csv"]
            output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        loglik, theirs = map(float, output.stdout.split())
        print(
            f"{n} subjects: nlmer {taken:.3f} s, nlme {theirs:.3f} s; "
            f"log-likelihoods {fit.loglik:.3f} and {loglik:.3f}"
        )


if __name__ == "__main__":
    {"starts": starts, "coverage": coverage, "speed": speed}[sys.argv[1]](*map(int, sys.argv[2:]))
