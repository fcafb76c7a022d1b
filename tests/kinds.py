"""A simulated sample, and a fit of every kind to it."""

import warnings

import numpy as np
import pandas as pd

import glmmtree as g


def bend(x):
    return np.sqrt(x + 1)


def refitted(formula, data, **keywords):
    return g.lmertree(formula, g.simulate_growth(80, random_state=2), **keywords).refit(data)


def confirmed(fit, data):
    """The same leaves estimated on `data`, as if other rows had found them."""
    return fit.update(data=data.assign(y=data["y"] + 1)).refit(data)


# Each kind of fit: its function, formula and keywords. A callable keyword is taken from the data.
TREE = "y ~ time | id | u1 + u2"
KINDS = {
    "lmer": (g.lmer, "y ~ ns(time, 2) * u1 + (1 + time | id) + (1 | site)", {}),
    "glmer": (g.glmer, "answer ~ time + u1 + (1 | site/id)", {}),
    "lmtree": (g.lmtree, "y ~ poly(time, 2) | u1 + band", {"cluster": "id", "weights": "w"}),
    "glmtree": (g.glmtree, "count ~ time + offset(log(w)) | u1 + day", {"family": "negbin"}),
    "lmertree": (g.lmertree, "y ~ bs(time, 3) | scale(u4) + grade + (1 | id) | u1 + u2", {}),
    "marginal": (g.lmertree, "y ~ time | (time || id) | u1 + grade", {"method": "marginal"}),
    "glmertree": (g.glmertree, "cbind(count, 3 * w) ~ time | id | u1", {"offset": "o"}),
    "betamertree": (g.betamertree, "share ~ time | site | u1", {}),
    "semtree": (g.semtree, "y ~ time | (1 + time | id) | u1 + u2", {}),
    "no effects": (g.semtree, "y ~ time | (0 | id) | u1", {"method": "lrt"}),
    "serial sem": (
        g.semtree,
        TREE,
        {"method": "lrt", "correlation": "ar1(time | id)", "maxdepth": 2},
    ),
    "longcart": (g.longcart, TREE, {"offset": "o"}),
    "function": (g.lmertree, "y ~ bend(time) | id | u1 + bend(w)", {"functions": {"bend": bend}}),
    "arrays": (g.lmertree, TREE, {"weights": lambda d: d["w"], "cluster": lambda d: list(d["id"])}),
    "dot": (g.lmtree, "y ~ time + band + day | . - answer - count - share", {"maxdepth": 2}),
    "multiway": (
        g.lmertree,
        "y ~ time | id | part",
        {"catsplit": "multiway", "numsplit": "center"},
    ),
    "dates": (g.lmertree, "y ~ time | id | since + wait + late", {"maxdepth": 4, "cluster": "id"}),
    "poisson": (g.glmertree, "count ~ ns(time, 2) | id | u1", {"family": "poisson"}),
    "negbin": (g.glmer, "count ~ time + C(grade, sum) + (1 | site)", {"family": "negbin"}),
    "gamma": (g.glmertree, "share ~ time | site | u1", {"family": "Gamma(link='log')"}),
    "inverse": (g.glmtree, "share ~ time | u1", {"family": "inverse.gaussian(link='log')"}),
    "probit": (g.glmertree, "answer ~ time | id | band", {"family": "binomial(link='probit')"}),
    "ar1": (
        g.lmer,
        "y ~ u1 + (1 | site/id)",
        {"correlation": "ar1(time | id)", "variance": "band"},
    ),
    "waves": (g.lmertree, "y ~ 1 | id | u1", {"correlation": "ar1(time | id)", "variance": "time"}),
    "ordinal": (g.glmertree, "rating ~ time | id | u1", {"family": "ordinal", "maxdepth": 2}),
    "inflated": (
        g.glmer,
        "visits ~ time + (1 | site)",
        {"family": "negbin", "zero_inflation": True},
    ),
    "effect": (g.lmertree, "y ~ time | (1 + time | id) | u1 + u2 + grade", {"effect": "time"}),
    "binary effect": (g.glmertree, "answer ~ time | id | u1 + u2", {"effect": "time"}),
    "pooled": (g.lmtree, "y ~ time | site + u4 | u1 + u2", {}),
    "pooled effect": (g.glmtree, "count ~ time | u1 + u2", {"effect": "time", "family": "negbin"}),
    "refitted": (refitted, TREE, {"cluster": "id"}),
}


def make_sample():
    """Simulated growth data with many kinds of column, a text index and a missing response."""
    data = g.load_dataset("growth_curve").query("id <= 80").filter(regex="id|time|y|u[124]")
    rng, y = np.random.default_rng(0), data["y"]
    data = data.assign(
        site="site " + (data["id"] % 8).astype(str),
        answer=np.where(y > 0, "yes", "no"),
        count=rng.poisson(np.exp(y / 4)),
        share=1 / (1 + np.exp(-y / 4)),
        w=rng.integers(1, 4, len(data)),
        o=rng.normal(0, 0.1, len(data)),
        band=pd.cut(data["u2"], [-99, 0, 2.5, 99]),
        grade=pd.Categorical.from_codes(data["id"] % 3, ["low", "mid", "high"], ordered=True),
        day=pd.Timestamp("2020-03-01", tz="Europe/Vienna") + pd.to_timedelta(data["id"], "D"),
        part=data["u1"].astype(str) + np.where(data["u2"] > 0, "+", "-"),
        since=pd.Timestamp("2021-01-01") + pd.to_timedelta((data["u2"] * 10).round(), "D"),
        wait=pd.to_timedelta((data["u1"] == "b") * 100 + data["id"] % 50, "h"),
        rating=pd.cut(y, [-99, -2, 0, 2, 99], labels=["poor", "fair", "good", "great"]),
        visits=rng.poisson(np.exp(1 + y / 4)) * (rng.random(len(y)) > 0.3),
        late=data["u4"] > 0,
    )
    data.loc[3, ["y", "answer", "count", "share", "rating", "visits"]] = np.nan
    return data.rename(index="row {}".format)


def fit_kind(name, sample):
    """The fit, and the functions that it needs for loading."""
    function, formula, keywords = KINDS[name]
    keywords = {name: v(sample) if callable(v) else v for name, v in keywords.items()}
    if "." in formula:
        sample = sample.drop(columns=["part", "since", "wait", "late", "rating", "visits"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GLMMTreeWarning)
        return function(formula, sample, **keywords), keywords.get("functions")
