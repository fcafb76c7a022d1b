"""The kinds of model and the fitting functions by name, and the loading of saved models."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit
from glmmtree.models.effect.kind import EFFECT
from glmmtree.models.forest.forest import Forest
from glmmtree.models.forest.predictions import ForestRecord
from glmmtree.models.forest.section import read_forest
from glmmtree.models.growth.calls import longcart, semtree
from glmmtree.models.growth.kind import GROWTH
from glmmtree.models.marginal.kind import MARGINAL
from glmmtree.models.mixed.calls import glmer, lmer
from glmmtree.models.mixed.kind import MIXED
from glmmtree.models.mixed_trees import betamertree, glmertree, lmertree
from glmmtree.models.nonlinear.calls import nlmer, nlmertree
from glmmtree.models.nonlinear.kind import NONLINEAR
from glmmtree.models.offset.kind import OFFSET
from glmmtree.models.plain.calls import glmtree, lmtree
from glmmtree.models.plain.kind import LEAST_SQUARES, LIKELIHOOD
from glmmtree.results.record import Record
from glmmtree.results.remodel import FUNCTIONS
from glmmtree.storage import file
from glmmtree.storage.json_values import Part

__all__ = ["FUNCTIONS", "KINDS", "load"]

_KINDS = (MIXED, LEAST_SQUARES, LIKELIHOOD, OFFSET, MARGINAL, EFFECT, NONLINEAR, *GROWTH.values())
KINDS = {kind.name: kind for kind in _KINDS}
_FITTING = (lmer, glmer, lmtree, glmtree, lmertree, glmertree, betamertree, semtree, longcart)
FUNCTIONS.update({function.__name__: function for function in (*_FITTING, nlmer, nlmertree)})


def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:  # a union would make every typed program that loads a tree narrow it
    """Open a model that `Fit.save` or `Forest.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path
        The JSON file.
    functions
        The same transforms of your own that the model was fitted with, if any.

    Returns
    -------
    Fit or Forest

    Examples
    --------
    >>> from glmmtree import load
    >>> fit.save("model.json")
    >>> load("model.json").predict(data).equals(fit.predict(data))
    True
    """
    record, training = file.read(path, functions or {}, KINDS, _with_forest)
    if isinstance(record, ForestRecord):
        return Forest(record, training)
    if record.function not in FUNCTIONS:
        raise GLMMTreeError(f"'{path}' is from a newer glmmtree, which has {record.function}().")
    return Fit(record, training, FUNCTIONS[record.function])


def _with_forest(record: Record, file: Part) -> Record | ForestRecord:
    return read_forest(file("forest", Part), record) if "forest" in file.values else record
