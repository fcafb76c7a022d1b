"""From the user's keyword arguments to checked settings."""

import re
import sys
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from glmmtree.algorithms.problem import Algorithm, Settings
from glmmtree.errors import GLMMTreeError, check_choice, suggest
from glmmtree.interface.keywords import DEFAULTS
from glmmtree.partition.control import Control
from glmmtree.results.arguments import SIZES

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "prune": (None, "AIC", "BIC"),
    "numsplit": ("left", "center"),
    "catsplit": ("binary", "multiway"),
    "ordinal": ("chisq", "max", "L2"),
    "vcov": ("opg", "info", "sandwich"),
    "ties": ("rows", "values"),
}
_TRIM = "a share from 0 to 0.5, or a number of rows above 1"
_ROWS_PER_PARAMETER = 10.0  # in the smallest leaf, by default, as in R
_POINTS = "a whole number from 0 to 100"


def read_settings(
    algorithm: Algorithm, given: Mapping[str, Any], parameters: tuple[str, ...]
) -> Settings:
    """Check every argument that is not data. `parameters` names the node model's."""
    values = DEFAULTS | dict(given)
    for name, choices in _CHOICES.items():
        check_choice(name, values[name], choices)
    flag(values, "verbose")
    control = Control(
        minsize=_minsize(values, len(parameters)),
        alpha=number(values, "alpha", "above 0 and at most 1", lambda x: 0 < x <= 1),
        bonferroni=flag(values, "bonferroni"),
        maxdepth=_optional_count(values, "maxdepth", " (1 means no split)"),
        trim=number(values, "trim", _TRIM, lambda x: 0 <= x <= 0.5 or x > 1),
        parm=_parm(values["parm"], parameters),
        mtry=_optional_count(values, "mtry"),
        mingroups=_optional_count(values, "mingroups"),
        caseweights=flag(values, "caseweights"),
        dfsplit=_dfsplit(values),
        seed=seed_of(values["random_state"]) if values["mtry"] is not None else 0,
        **{name: values[name] for name in _CHOICES},
    )
    start = values["ranefstart"]
    values = {"REML": False, "nAGQ": 1} | values
    return Settings(
        algorithm,
        control,
        reml=flag(values, "REML"),
        n_points=int(number(values, "nAGQ", _POINTS, lambda x: x in range(101))),
        ranefstart=start if start in (True, "full") else False,
        joint=flag(values, "joint"),
        abstol=number(values, "abstol", "0 or more", lambda x: x >= 0),
        maxit=count(values, "maxit"),
    )


def number(
    values: Mapping[str, Any], name: str, what: str, valid: Callable[[float], bool]
) -> float:
    """The argument `name`, which must be a finite number for which `valid` holds."""
    value = values[name]
    is_number = not isinstance(value, bool) and isinstance(value, Real)
    if not (is_number and abs(value) <= sys.float_info.max and valid(value)):
        raise GLMMTreeError(f"{name}={value!r} is not possible. It must be {what}.")
    return float(value)


def count(values: Mapping[str, Any], name: str, remark: str = "", least: int = 1) -> int:
    """The argument `name`, which must be a whole number."""
    what = f"a whole number, {least} or more{remark}"
    return int(number(values, name, what, lambda x: x >= least and x % 1 == 0))


def flag(values: Mapping[str, Any], name: str) -> bool:
    """The argument `name`, which must be True or False."""
    if not isinstance(values[name], bool | np.bool_):
        raise GLMMTreeError(f"{name}={values[name]!r} is not possible. It must be True or False.")
    return bool(values[name])


def jobs(n_jobs: Any) -> int | None:
    """The argument `n_jobs`, as joblib takes it."""
    if n_jobs is None:
        return None
    what = "a number of workers, or -1 for one on each core"
    return int(number({"n_jobs": n_jobs}, "n_jobs", what, lambda x: x != 0 and x % 1 == 0))


def seed_of(random_state: Any) -> int:
    """One whole number that fixes everything random."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    count({"random_state": random_state}, "random_state", least=0)
    return int(random_state)


def _dfsplit(values: Mapping[str, Any]) -> float:
    if isinstance(values["dfsplit"], bool):
        return float(values["dfsplit"])
    return number(values, "dfsplit", "True, False, or a number from 0", lambda x: x >= 0)


def _optional_count(values: Mapping[str, Any], name: str, remark: str = "") -> int | None:
    unlimited = values[name] is None or (isinstance(values[name], float) and values[name] == np.inf)
    return None if unlimited else count(values, name, remark)


def _minsize(values: Mapping[str, Any], k: int) -> float:
    names = [name for name in SIZES if values[name] is not None]
    sizes = {number(values, name, "1 or more", lambda x: x >= 1) for name in names}
    if len(sizes) > 1:
        raise GLMMTreeError(f"{' and '.join(names)} are names for the same setting. Give one.")
    return sizes.pop() if sizes else _ROWS_PER_PARAMETER * k


def _parm(parm: Any, parameters: tuple[str, ...]) -> tuple[int, ...] | None:
    if parm is None:
        return None
    names = list(parm) if isinstance(parm, list | tuple) else [parm]
    names = ["Intercept" if name == "(Intercept)" else name for name in names]
    # A term such as arm:time stands for all its coefficients, such as arm[T.b]:time.
    terms = [re.sub(r"\[.*?\](?=:|$)", "", parameter) for parameter in parameters]
    for name in names or [""]:  # an empty list is refused too
        if name not in (*parameters, *terms):
            raise GLMMTreeError(
                f"`parm` takes names of the node model's terms or coefficients, and {name!r} is "
                f"not one.{suggest(name, parameters)}"
            )
    return tuple(j for j, term in enumerate(terms) if term in names or parameters[j] in names)
