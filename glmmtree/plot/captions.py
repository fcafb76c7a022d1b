"""The lines between a leaf's number and its panel."""

import numpy as np
import pandas as pd

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.plot.style import GREY, SMALL
from glmmtree.plot.text import Label, count, minus
from glmmtree.plot.variables import View
from glmmtree.report.numbers import number
from glmmtree.results.record import Record, Training

_SHORT_NAME = 10


def sizes(
    record: Record,
    level: int | None,
    training: Training | None = None,
    followed: Ints | None = None,
) -> list[list[Label]]:
    """Each leaf's rows (level 1) or clusters (2); by default also the subjects `followed`."""
    rows = record.leaf_rows
    if level == 2 and record.leaf_subjects is None:
        raise GLMMTreeError(
            "nodesize_level=2 counts subjects, but this model has neither `cluster` nor random "
            "effects. Fit it with cluster=..., or use nodesize_level=1."
        )
    if level is None and training is not None and followed is not None:
        pairs = pd.unique(followed.astype(np.int64) * len(rows) + training.leaf)
        subjects = np.bincount(pairs % len(rows), minlength=len(rows))
        texts = [count(n, "subject") for n in subjects]
    else:
        counted = rows if level != 2 or record.leaf_subjects is None else record.leaf_subjects
        texts = [f"n = {n:,}" for n in counted]
    return [[Label(text, colour=GREY)] for text in texts]


def equations(record: Record, views: list[View]) -> list[list[Label]]:
    """Each leaf's line as "a + b x", where that is all of the fixed part."""
    encoding, x = record.encoding, views[0].x
    if (
        x is None
        or views[0].is_boxes
        or encoding.local_names != ("Intercept", x.name)
        or encoding.shared_names
        or encoding.formula.offsets
        or record.arguments.get("offset") is not None
        or record.family.link != "identity"
        or x.kind != "number"
        or len(x.name) > _SHORT_NAME
    ):
        return [[] for _ in record.tree.leaves]
    return [
        [Label(f"{minus(number(a))} {'−' if b < 0 else '+'} {number(abs(b))} {x.name}", SMALL - 1)]
        if np.isfinite(a + b)
        else []
        for a, b in record.estimates.fixed.reshape(-1, 2)
    ]
