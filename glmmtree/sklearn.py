"""GLMM trees and forests as scikit-learn estimators. Needs the extra "sklearn"."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import issparse

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.frame import as_frame
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse
from glmmtree.formula.values import level_key
from glmmtree.interface.family import read_family
from glmmtree.models.forest.calls import glmerforest, lmerforest
from glmmtree.models.mixed_trees import betamertree, glmertree, lmertree
from glmmtree.models.plain.calls import glmtree, lmtree


class _MissingExtra(GLMMTreeError, ImportError):
    """Code that probes for optional modules expects an ImportError."""


try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import type_of_target
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d
except ImportError as error:
    raise _MissingExtra(
        'glmmtree.sklearn needs scikit-learn. Install it by running pip install ".[sklearn]" in '
        "the glmmtree folder."
    ) from error

__all__ = ["GLMMForestClassifier", "GLMMForestRegressor", "GLMMTreeClassifier", "GLMMTreeRegressor"]
_NEEDS_NAMES = (
    "X must be a data frame, because the formula names its columns. In a Pipeline, use "
    'set_output(transform="pandas").'
)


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

    def _function(self, n_parts: int, keywords: dict[str, Any]) -> Callable[..., Any]:
        """The fitting function. The `keywords` lose any that the choice of it has settled."""
        raise NotImplementedError

    def _fit(self, X: Any, y: NDArray[Any], sample_weight: Any) -> Self:
        frame = _frame(X)
        if not _has_names(X):
            _check_positions(self.formula, frame)
        if len(y) != len(frame):
            raise GLMMTreeError(f"X has {len(frame)} rows but y has {len(y)} values. Match them.")
        if len(frame) == 1:
            raise GLMMTreeError("X has 1 sample, which is too few for any model. Give more rows.")
        response, n_parts = _read(self.formula)
        keywords = self._keywords()
        if sample_weight is not None:
            keywords["weights"] = np.asarray(sample_weight)
        if not read_family(self.family).is_linear:
            keywords["family"] = self.family
        function = self._function(n_parts, keywords)
        data = frame.copy(deep=False)
        data[response] = y
        self.model_ = function(self.formula, data, **keywords)
        if _has_names(X):
            self.feature_names_in_ = frame.columns.to_numpy(object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.n_features_in_ = frame.shape[1]
        return self

    def _keywords(self) -> dict[str, Any]:
        """Those that were changed; the fitting function refuses any that do not apply to it."""
        for name in ("cluster", "offset", "ranefstart"):
            if not isinstance(getattr(self, name, None), str | bool | None):
                raise GLMMTreeError(
                    f"`{name}` must name a column of X, so that it follows the rows into each fold."
                )
        changed = {}
        for field in fields(self):
            value = getattr(self, field.name)
            is_default = (value is None or np.isscalar(value)) and value == field.default
            if not is_default and field.name not in ("formula", "family", "re_form"):
                changed[field.name] = value
        return changed

    def _predict(self, X: Any) -> Any:
        """The means; or for the ordinal family, a frame of the categories' probabilities."""
        frame = self._new_rows(X)
        kind: Any = "probabilities" if self.model_.family.startswith("ordinal") else "response"
        return self.model_.predict(frame, kind, self.re_form, allow_new_levels=True)

    def _new_rows(self, X: Any) -> pd.DataFrame:
        """Columns are found by their names, and only those of an array by position."""
        check_is_fitted(self)
        frame = _frame(X)
        if not _has_names(X):
            if hasattr(self, "feature_names_in_"):
                raise GLMMTreeError(_NEEDS_NAMES)
            if frame.shape[1] != self.n_features_in_:
                raise GLMMTreeError(
                    f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                    f"{self.n_features_in_} features as input."
                )
        return frame

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags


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
    effect: Any = None

    def _function(self, n_parts: int, keywords: dict[str, Any]) -> Callable[..., Any]:
        if "family" not in keywords:
            return lmtree if n_parts == 2 else lmertree
        if n_parts == 2:
            return glmtree
        family = read_family(self.family)
        if not family.node_parameters:
            return glmertree
        if str(family) == str(read_family("beta")) and "nAGQ" not in keywords:
            del keywords["family"]
            return betamertree
        if keywords.pop("REML", True):
            warn(
                "A beta model has REML only with the logit link and nAGQ=1, so this one is fitted "
                "by maximum likelihood. Confirm with REML=False."
            )
        return glmertree

    def apply(self, X: Any) -> NDArray[np.int64]:
        """The number of each row's leaf."""
        frame = self._new_rows(X)
        return np.array(self.model_.predict(frame, type="node"), np.int64)


@dataclass(repr=False, eq=False)
class _Forest(_Estimator):
    _: KW_ONLY
    n_trees: int = 200
    trend: bool | str = "auto"
    n_jobs: int | None = None

    def _function(self, n_parts: int, keywords: dict[str, Any]) -> Callable[..., Any]:
        return glmerforest if "family" in keywords else lmerforest


def _has_names(X: Any) -> bool:
    is_table = isinstance(X, Mapping) or hasattr(X, "columns") or hasattr(X, "to_pandas")
    return is_table and not issparse(X)  # one sparse format is a dict


def _frame(X: Any) -> pd.DataFrame:
    if _has_names(X):
        return as_frame(X)
    try:
        values = check_array(X, dtype=None, ensure_all_finite=False)
    except (TypeError, ValueError) as error:
        raise GLMMTreeError(f"X must be a data frame or a dense array. {error}") from error
    return pd.DataFrame(values).add_prefix("x").infer_objects()


def _check_positions(formula: str, frame: pd.DataFrame) -> None:
    """A formula for an array may name only its columns x0, x1 and so on."""
    parts = split_parts(parse(formula), 3)[1]
    if not {name for part in parts for name in part.names()} <= {*frame.columns, "."}:
        raise GLMMTreeError(
            f"{_NEEDS_NAMES} An array's columns are called {listing(frame.columns, most=3)}."
        )


def _vector(y: Any) -> NDArray[Any]:
    if y is None:
        raise GLMMTreeError("Fitting requires y to be passed, but the target y is None.")
    values = np.asarray(y)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise GLMMTreeError(
            f"y must have one value for each row, but has the shape {values.shape}."
        )
    if values.ndim == 2:
        column_or_1d(values, warn=True)  # as scikit-learn's own estimators do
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
        family = read_family(self.family)
        if not (family.has_trials or family.has_categories):
            raise GLMMTreeError(
                f"A classifier's family is binomial or ordinal, not {self.family!r}. Use "
                "a regressor."
            )
        labels = _vector(y)
        if pd.isna(labels).any() or (labels.dtype.kind == "f" and np.isinf(labels).any()):
            raise GLMMTreeError("y has missing or infinite values. Drop those rows.")
        classes, codes = np.unique(labels, return_inverse=True)
        if family.has_trials and len(classes) != 2:
            raise GLMMTreeError(
                f"Only binary classification is supported. y must have two classes, but is "
                f"{type_of_target(labels.tolist())} with {len(classes)} class(es): "
                f"{listing(classes)}. Recode it, or for more classes use family='ordinal' or "
                "OneVsRestClassifier."
            )
        weights = np.asarray(sample_weight)
        if weights.shape == codes.shape:
            weighted = classes[np.unique(codes[weights != 0])]
            if len(weighted) == 1:
                raise GLMMTreeError(
                    f"Only the class {listing(weighted)} has any weight. Give weight to another."
                )
        if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
            labels = y.array if isinstance(y, pd.Series) else y  # with the order of its categories
        self._fit(X, labels if family.has_categories else codes, sample_weight)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probabilities, (n, classes), in the order of `classes_`."""
        found = self._predict(X)
        if found.ndim == 1:
            return np.column_stack([1 - found, found])
        shares = found.rename(columns=level_key)
        # The model does not know a class whose rows all had the weight 0, or were dropped.
        shares = shares.reindex(columns=list(map(level_key, self.classes_)), fill_value=0.0)
        return np.where(found.isna().any(axis=1).to_numpy()[:, None], np.nan, shares)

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
        tags.classifier_tags.multi_class = str(self.family).lower().startswith("ordinal")
        return tags


@dataclass(repr=False, eq=False)
class GLMMTreeRegressor(_Regressor, _Tree):
    """A GLMM tree for a numeric outcome, as a scikit-learn estimator.

    X is a data frame with the formula's columns, the grouping factors among them. Groups that
    were not seen in `fit` are predicted without random effects. The columns of an array are
    called x0, x1 and so on.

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
    >>> tree = GLMMTreeRegressor("y ~ time | id | u1 + u2 + u3", method="marginal", maxdepth=2)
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
    >>> formula = "recovered ~ treatment | clinic | anxiety + duration"
    >>> tree = GLMMTreeClassifier(formula, method="marginal")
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
