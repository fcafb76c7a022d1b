"""The methods that the studies compare, and one measured fit of a method."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

import glmmtree

RANDOM_PARTS = {"none": "0", "intercept": "1", "slope": "1 + {time}"}


class Variant(NamedTuple):
    """A fitting function's name, a key of `RANDOM_PARTS`, and the options that are switched on."""

    function: str
    random: str
    options: tuple[str, ...] = ()

    def __str__(self) -> str:
        name = self.function if self.function == "lmtree" else f"{self.function} {self.random}"
        return ", ".join([name, *self.options])


class Model(NamedTuple):
    """The columns of a growth model, and the partitioning variables as formula text."""

    response: str
    time: str
    subject: str
    covariates: str
    family: str = "gaussian"

    def fit(self, variant: Variant, data: pd.DataFrame) -> glmmtree.Fit:
        """Fit one variant, with every other setting at its default."""
        parts = [f"{self.response} ~ {self.time}", self.covariates]
        if variant.function != "lmtree":
            terms = RANDOM_PARTS[variant.random].format(time=self.time)
            parts.insert(1, f"({terms} | {self.subject})")
        switches = {
            "cluster": ("cluster", self.subject),
            "ranefstart": ("ranefstart", True),
            "ties": ("ties", "values"),
            "parm": ("parm", self.time),
            "sandwich": ("vcov", "sandwich"),
        }
        keywords = dict(switches.get(option, ("method", option)) for option in variant.options)
        if variant.function == "glmertree":
            keywords["family"] = self.family
        return getattr(glmmtree, variant.function)(" | ".join(parts), data, **keywords)


def measure(
    model: Model, variant: Variant, data: pd.DataFrame, score: Callable[[glmmtree.Fit], dict]
) -> dict:
    """One row of results: the fit's CPU time, size and scores or its error, and its warnings."""
    row: dict = {"variant": str(variant), "error": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", glmmtree.GLMMTreeWarning)
        try:
            start = time.process_time()
            fit = model.fit(variant, data)
            seconds = time.process_time() - start
            row |= {"seconds": seconds, "splits": len(fit.splits()), **score(fit)}
        except Exception as error:  # Any failure is a result, and must not end an hour's run.
            row["error"] = f"{type(error).__name__}: {error}"
    return row | {"warnings": sorted({str(warning.message) for warning in caught})}
