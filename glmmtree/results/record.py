"""What a fit holds: the `Record`, which is saved, and the `Training` rows, which need not be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.families import Family
from glmmtree.formula.encoding import Encoding
from glmmtree.inference.replicates import Calibration
from glmmtree.inference.sensitivity import Deferred, Sensitivity
from glmmtree.mixed.estimates import Estimates
from glmmtree.partition.tree import Tree
from glmmtree.results.arguments import ARRAY

if TYPE_CHECKING:
    from glmmtree.results.kind import Kind
    from glmmtree.results.variances import Variances

_PER_DAY = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}


@dataclass(frozen=True)
class Record:
    """A fitted model without its data.

    Attributes
    ----------
    function, arguments
        The name of the fitting function, and its keyword arguments as plain values.
    leaf_rows, leaf_subjects : (L,)
        The rows in each leaf, and the groups of `subject` that have a row there.
    icc : tuple of float
        Each grouping factor's share of the unexplained variance.
    leaf_icc : (L,) or None
        The same in each leaf, if the leaves have their own variances.
    occasions : tuple of str
        The labels of the occasions, if each has its own residual variance.
    casts : dict
        For split variables held as Python objects, the dtype in which a rule can compare them.
    aliases, sensitivity, calibration
        What tests and intervals need besides the estimates; see `inference.wald.Sampling`. A file
        of format 1 has none of them.
    pruned : bool
        Whether `Fit.prune` has made the tree smaller than the search left it.
    curved : tuple of str
        The regressors in which the response bends, once `with_curvature` has looked.
    times_in_days : bool
        Whether the time in `correlation` is a date or a duration.
    n_reused : int
        How many of the rows given to `refit` had grown the tree.
    same_rows : bool
        Whether `refit` was asked for another model of those very rows, and none were new.
    """

    function: str
    arguments: dict[str, Any]
    encoding: Encoding
    family: Family
    settings: Settings
    tree: Tree
    estimates: Estimates
    iterations: int
    ending: str
    cycle: int
    leaf_rows: Ints
    leaf_subjects: Ints | None
    subject: str | None
    n_dropped: int
    refitted: bool
    icc: tuple[float, ...] = ()
    leaf_icc: Floats | None = None
    occasions: tuple[str, ...] = ()
    casts: dict[str, str] = field(default_factory=dict)
    aliases: Floats | None = None
    sensitivity: Sensitivity | Deferred | None = None
    calibration: Calibration | None = None
    pruned: bool = False
    curved: tuple[str, ...] = ()
    times_in_days: bool = False
    n_reused: int = 0
    same_rows: bool = False

    def __post_init__(self) -> None:
        # So `family.mean` is the fitted model's, however the record was made.
        object.__setattr__(self, "family", self.family.with_own(self.estimates.own))

    @property
    def kind(self) -> "Kind":
        return cast("Kind", self.settings.algorithm)

    @property
    def variances(self) -> "Variances":
        return self.kind.variances(self)

    @property
    def is_tree(self) -> bool:
        return self.encoding.formula.n_parts > 1

    @property
    def is_approximate(self) -> bool:
        """Whether the likelihood is an integral that has to be approximated, as `nAGQ` says."""
        return bool(self.encoding.groups) and not self.family.is_linear

    @property
    def leaf_ids(self) -> pd.Index:
        """The leaves' numbers as users see them."""
        return pd.Index(np.array(self.tree.leaves) + 1, name="node")

    @property
    def split_variables(self) -> list[int]:
        """The positions of the partitioning variables that the tree uses."""
        return sorted({split.variable for split in self.tree.splits.values()})

    @property
    def n_local(self) -> int:
        """How many of the fixed effects belong to leaves."""
        return len(self.tree.leaves) * len(self.encoding.local_names)

    @property
    def n_named(self) -> int:
        """How many fixed effects the tables show. Any others belong to the kind."""
        return self.n_local + len(self.encoding.shared_names)

    @property
    def needed_variables(self) -> list[int]:
        """The positions of the partitioning variables that new rows must have."""
        everything = list(range(len(self.encoding.variables)))
        return everything if self.kind.covariates(self) else self.split_variables

    def linearised(self, training: "Training") -> Problem:
        """The training rows with a column for each of the fixed effects."""
        return self.kind.linearised(training.problem, self.estimates, training.leaf)

    @property
    def unestimated(self) -> Bools:
        """Which leaves have no model: the empty ones, and those too small for their own."""
        scant = np.isin(np.arange(len(self.leaf_rows)), self.estimates.unestimated)
        return np.asarray(scant | (self.leaf_rows == 0))

    @property
    def unsupported(self) -> list[int]:
        """The inner nodes, from 0, whose splits failed their check."""
        checks = ((i, self.tree.nodes[i].check) for i in self.tree.splits)
        return [i for i, check in checks if check and check.p_value > self.settings.control.alpha]

    @property
    def is_confirmed(self) -> bool:
        """Whether the estimates come from rows that had no part in the search."""
        return self.refitted and not self.n_reused

    @property
    def nobs(self) -> int:
        return int(self.leaf_rows.sum())

    @property
    def df(self) -> float:
        is_searched = self.same_rows or not self.refitted
        splits = self.settings.control.dfsplit * len(self.tree.splits) if is_searched else 0
        total = self.estimates.n_parameters + splits
        return int(total) if total % 1 == 0 else total

    @property
    def converged(self) -> bool:
        return self.ending == "converged" and self.estimates.converged

    @property
    def span_text(self) -> str:
        """The typical gap between the rows that `correlation` ties, with its unit."""
        span, serial = self.estimates.span or 1.0, self.encoding.formula.serial
        assert serial is not None
        unit, suffix = "unit", f" of '{serial.time.label}'"
        if self.times_in_days:
            unit = next((name for name, n in _PER_DAY.items() if round(span * n, 4) >= 1), "second")
            span, suffix = span * _PER_DAY[unit], ""
        amount = f"{span:.6g}"
        return f"{amount} {unit if amount == '1' else unit + 's'}{suffix}"

    @property
    def aic(self) -> float:
        return -2 * self.estimates.loglik + 2 * self.df

    @property
    def bic(self) -> float:
        return -2 * self.estimates.loglik + log(self.nobs) * self.df


@dataclass(frozen=True)
class Training:
    """The data of a fit: the whole `frame`, the `rows` used, and those as arrays.

    `leaf` has each used row's position among the leaves, and `arrays` the arguments that were
    given with one value for each row of the frame.
    """

    frame: pd.DataFrame
    rows: Ints
    problem: Problem
    leaf: Ints
    arrays: Mapping[str, Any]

    @property
    def index(self) -> pd.Index:
        index = self.frame.index
        return index.copy() if len(self.rows) == len(index) else index.take(self.rows)


def need_data(training: Training | None, purpose: str) -> Training:
    """The training rows, or an error saying that a saved model came without them."""
    if training is None:
        raise GLMMTreeError(
            f"{purpose} needs the training data, and this model was saved without it. "
            "Fit it again and save with data=True. predict(data) works without it."
        )
    return training


def subjects(problem: Problem, encoding: Encoding, cluster: Any) -> tuple[str, Ints] | None:
    """The name and codes of the units that leaves count: the clusters, or the finest factor."""
    if (codes := problem.subjects) is None:
        return None
    if problem.cluster is not None:
        return "cluster" if cluster == ARRAY else cluster, codes
    return max(encoding.groups, key=lambda group: len(group.levels)).name, codes
