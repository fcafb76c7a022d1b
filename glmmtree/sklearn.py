"""GLMM trees and forests as scikit-learn estimators. Needs the extra "sklearn"."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula.frame import as_frame
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse
from glmmtree.formula.values import level_key
from glmmtree.interface.family import read_family
from glmmtree.interface.forests import glmerforest, lmerforest
from glmmtree.interface.trees import glmertree, glmtree, lmertree, lmtree


class _MissingExtra(GLMMTreeError, ImportError):
    """Code that probes for optional modules expects an ImportError."""


try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise _MissingExtra(
        'glmmtree.sklearn needs scikit-learn. Install it by running pip install ".[sklearn]" in '
        "the glmmtree folder."
    ) from error

__all__ = ["GLMMForestClassifier", "GLMMForestRegressor", "GLMMTreeClassifier", "GLMMTreeRegressor"]


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):  # type: ignore[misc]
    """The parameters, which scikit-learn reads from the signature, and the steps of all kinds."""

    formula: str
    _: KW_ONLY
    family: Any = "gaussian"
    re_form: str | None = None
    offset: str | None = None
    functions: Any = None
    minsize: float | None = None
    missing: str = "drop"
    mtry: int | None = None
    random_state: Any = None

    def _functions(self, n_parts: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The fitting functions with a family and without."""
        raise NotImplementedError

    def _fit(self, X: Any, y: NDArray[Any], sample_weight: Any) -> Self:
        frame = _frame(X)
        if len(y) != len(frame):
            raise GLMMTreeError(f"X has {len(frame)} rows but y has {len(y)} values. Match them.")
        response, n_parts = _read(self.formula)
        keywords = self._keywords()
        if sample_weight is not None:
            keywords["weights"] = np.asarray(sample_weight)
        linear = read_family(self.family).is_linear
        if not linear:
            keywords["family"] = self.family
        data = frame.copy(deep=False)
        data[response] = y
        self.model_ = self._functions(n_parts)[linear](self.formula, data, **keywords)
        self.feature_names_in_ = frame.columns.to_numpy(object)
        self.n_features_in_ = frame.shape[1]
        return self

    def _keywords(self) -> dict[str, Any]:
        """Those that were changed; the fitting function refuses any that do not apply to it."""
        for name in ("cluster", "offset", "ranefstart"):
            if not isinstance(getattr(self, name, None), str | bool | None):
                raise GLMMTreeError(
                    f"`{name}` must name a column of X, so that it follows the rows into each fold."
                )
        return {
            field.name: value
            for field in fields(self)
            if field.name not in ("formula", "family", "re_form")
            and not (np.isscalar(value := getattr(self, field.name)) and value == field.default)
            and not (value is None and field.default is None)
        }

    def _predict(self, X: Any) -> Any:
        """The means; or for the ordinal family, a frame of the categories' probabilities."""
        check_is_fitted(self)
        kind: Any = "probabilities" if self.model_.family.startswith("ordinal") else "response"
        return self.model_.predict(_frame(X), kind, self.re_form, allow_new_levels=True)


@dataclass(repr=False, eq=False)
class _Tree(_Estimator):
    _: KW_ONLY
    cluster: str | None = None
    method: str = "offset"
    alpha: float = 0.05
    bonferroni: bool = True
    mingroups: int | None = None
    maxdepth: int | None = None
    trim: float = 0.1
    parm: Any = None
    prune: str | None = None
    numsplit: str = "left"
    catsplit: str = "binary"
    ordinal: str = "chisq"
    vcov: str = "opg"
    caseweights: bool = True
    ties: str = "rows"
    dfsplit: bool | float = True
    ranefstart: bool | str | None = None
    joint: bool = True
    abstol: float = 0.001
    maxit: int = 100
    REML: bool = True
    nAGQ: int = 1
    zero_inflation: bool = False
    correlation: str | None = None
    variance: str | None = None

    def _functions(self, n_parts: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return (glmtree, lmtree) if n_parts == 2 else (glmertree, lmertree)

    def apply(self, X: Any) -> NDArray[np.int64]:
        """The number of each row's leaf."""
        check_is_fitted(self)
        return np.array(self.model_.predict(_frame(X), type="node"), np.int64)


@dataclass(repr=False, eq=False)
class _Forest(_Estimator):
    _: KW_ONLY
    n_trees: int = 200
    trend: bool | str = "auto"
    n_jobs: int | None = None

    def _functions(self, n_parts: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return glmerforest, lmerforest


def _frame(X: Any) -> pd.DataFrame:
    if isinstance(X, np.ndarray | list):
        raise GLMMTreeError(
            "X must be a data frame, because the formula names its columns. In a Pipeline, use "
            'set_output(transform="pandas").'
        )
    return as_frame(X)


def _vector(y: Any) -> NDArray[Any]:
    values = np.asarray(y)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise GLMMTreeError(
            f"y must have one value for each row, but has the shape {values.shape}."
        )
    return values.ravel()


def _read(formula: str) -> tuple[str, int]:
    """The name that the formula gives to y, and the number of its parts."""
    response, parts = split_parts(parse(formula), 3)
    if response.kind != "name":
        raise GLMMTreeError(
            f"The response '{response.text}' must be a plain name, which stands for y: predictions "
            "are scored against y itself. Transform y first, or use TransformedTargetRegressor."
        )
    return str(response.value), len(parts)


class _Regressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. y and the weights go with the rows of X by position."""
        return self._fit(X, _vector(y), sample_weight)

    def predict(self, X: Any) -> Floats:
        """Each row's mean. An ordinal y's is of its own values, not of their ranks."""
        found = self._predict(X)
        return np.array(found if found.ndim == 1 else found @ found.columns.astype(float), float)


class _Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. y and the weights go with the rows of X by position."""
        family = read_family(self.family).name
        if family not in ("binomial", "ordinal"):
            raise GLMMTreeError(
                f"A classifier's family is binomial or ordinal, not {self.family!r}. Use "
                "a regressor."
            )
        labels = _vector(y)
        if pd.isna(labels).any():
            raise GLMMTreeError("y has missing values. Drop those rows.")
        classes, codes = np.unique(labels, return_inverse=True)
        if family == "binomial" and len(classes) != 2:
            raise GLMMTreeError(
                f"y must have two classes, but has {listing(classes)}. Recode it, or for more "
                "classes use family='ordinal' or OneVsRestClassifier."
            )
        if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
            labels = y.array if isinstance(y, pd.Series) else y  # with the order of its categories
        self._fit(X, labels if family == "ordinal" else codes, sample_weight)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probabilities, (n, classes), in the order of `classes_`."""
        found = self._predict(X)
        if found.ndim == 1:
            return np.column_stack([1 - found, found])
        return np.array(found.rename(columns=level_key)[list(map(level_key, self.classes_))])

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's likeliest class."""
        shares = self.predict_proba(X)
        if unknown := int(np.isnan(shares[:, 0]).sum()):
            raise GLMMTreeError(
                f"{unknown} rows have no probability, and so no class. Look for missing values "
                "in the regressors, and impute or drop them."
            )
        labels: NDArray[Any] = self.classes_.take(shares.argmax(axis=1))
        return labels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = str(self.family).startswith("ordinal")
        return tags


@dataclass(repr=False, eq=False)
class GLMMTreeRegressor(_Regressor, _Tree):
    """A GLMM tree for a numeric outcome, as a scikit-learn estimator.

    X is a data frame with the formula's columns, the grouping factors among them. Groups that
    were not seen in `fit` are predicted without random effects.

    Parameters
    ----------
    formula
        As for `lmertree`, or with two parts as for `lmtree`. The response is any name for y.
    family
        As for `glmertree`.
    re_form
        As for `Fit.predict`: "~0" predicts without any random effects.
    cluster, offset
        Names of columns of X.
    alpha, maxdepth, minsize, method, ...
        The other keywords of `lmertree` and `glmertree`, with the same defaults.

    Attributes
    ----------
    model_ : Fit
        The fitted tree.

    Examples
    --------
    >>> from glmmtree.sklearn import GLMMTreeRegressor
    >>> tree = GLMMTreeRegressor("y ~ time | id | u1 + u2 + u3", cluster="id", maxdepth=2)
    >>> tree.fit(data.drop(columns="y"), data["y"]).model_.rules().tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """


@dataclass(repr=False, eq=False)
class GLMMTreeClassifier(_Classifier, _Tree):
    """A GLMM tree for two classes or for ordered ones, as a scikit-learn estimator.

    It has the parameters of `GLMMTreeRegressor`. `family` is "binomial", with any of its links,
    or "ordinal" for a y of integers or ordered categories.

    Attributes
    ----------
    model_ : Fit
        The fitted tree, which for two classes models the probability of ``classes_[1]``.
    classes_ : array
        The labels, sorted.

    Examples
    --------
    >>> from glmmtree import load_dataset
    >>> from glmmtree.sklearn import GLMMTreeClassifier
    >>> trial = load_dataset("clinic_trial")
    >>> tree = GLMMTreeClassifier("recovered ~ treatment | clinic | anxiety + duration")
    >>> tree.fit(trial, trial["recovered"]).predict_proba(trial).shape
    (900, 2)
    """

    _: KW_ONLY
    family: Any = "binomial"


@dataclass(repr=False, eq=False)
class GLMMForestRegressor(_Regressor, _Forest):
    """A forest for a numeric outcome, as a scikit-learn estimator.

    It takes X as `GLMMTreeRegressor` does, and has its `formula`, `family`, `re_form` and
    `offset`. The other parameters are those of `lmerforest`.

    Attributes
    ----------
    model_ : Forest
        The fitted forest.

    Examples
    --------
    >>> from glmmtree.sklearn import GLMMForestRegressor
    >>> model = GLMMForestRegressor("y ~ time | id | u1 + u2 + u3", n_trees=6)
    >>> model.fit(data, data["y"]).predict(data).shape
    (1250,)
    """


@dataclass(repr=False, eq=False)
class GLMMForestClassifier(_Classifier, _Forest):
    """A forest for two classes, with the parameters of `GLMMForestRegressor`.

    Attributes
    ----------
    model_ : Forest
        The fitted forest, which models the probability of ``classes_[1]``.
    classes_ : array
        The two labels, sorted.

    Examples
    --------
    >>> from glmmtree.sklearn import GLMMForestClassifier
    >>> model = GLMMForestClassifier("high ~ time | id | u1 + u2", n_trees=6)
    >>> model.fit(data, data["y"] > 0).predict_proba(data).shape
    (1250, 2)
    """

    _: KW_ONLY
    family: Any = "binomial"
