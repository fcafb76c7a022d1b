"""The fitting functions by name, and the loading of saved models, which needs them."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit
from glmmtree.fit_forest import Forest
from glmmtree.interface.growth_trees import longcart, semtree
from glmmtree.interface.models import glmer, lmer
from glmmtree.interface.trees import betamertree, glmertree, glmtree, lmertree, lmtree
from glmmtree.results.forest import ForestRecord
from glmmtree.storage import file

FUNCTIONS: dict[str, Callable[..., Fit]] = {
    function.__name__: function
    for function in (
        lmer,
        glmer,
        lmtree,
        glmtree,
        lmertree,
        glmertree,
        betamertree,
        semtree,
        longcart,
    )
}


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
    record, training = file.read(path, functions or {})
    if isinstance(record, ForestRecord):
        return Forest(record, training)
    if record.function not in FUNCTIONS:
        raise GLMMTreeError(f"'{path}' is from a newer glmmtree, which has {record.function}().")
    return Fit(record, training, FUNCTIONS[record.function])
