"""The library's messages in the words of the command line.

A message needs no care beyond the usual style: ``name=value``, `name` in backticks, or
``method()``. Whatever has a flag in the tables of `flags` is given as that flag.
"""

import argparse
import re
from collections.abc import Mapping

from glmmtree.cli.flags import (
    FITTING,
    FORESTS,
    PLOTTING,
    PREDICTING,
    READING,
    TABLES,
    TABULATING,
    flag_of,
)
from glmmtree.models.registry import FUNCTIONS

_OPTIONS = READING | FITTING | PREDICTING | TABULATING | PLOTTING
FLAGS = {name: flag_of(name) for name in (*_OPTIONS, "which", "dpi")} | {"random_state": "--seed"}
#: `calibrate` gives its own meanings to two names.
CALIBRATION_FLAGS = FLAGS | {"n": "--calibrate", "by": "--resample-by"}
_COMMANDS = {
    **{name: f"glmmtree table {name}" for name in TABLES},
    "predict": "glmmtree predict",
    "prune": "--prune",
    "calibrate": "--calibrate",
    "plot": "--plot",
    "save": "--save",
    "report": "--report",
    "update": "glmmtree fit",
}
_ONLY_IN_PYTHON = ("refit", "stability", "cross_validate", "compare", "nodes")

_TEXT = r"'[^'\n]*'|\"[^\"\n]*\""
_CALL = r"\((?:[^()]|\([^()]*\))*\)"
_VALUE = rf"{_TEXT}|\[[^\]]*\]|\{{[^}}]*\}}|\.\.\.|[-+]?\w+(?:[.+-]\w+)*(?:{_CALL})?"
_FUNCTION = "|".join(FUNCTIONS | FORESTS)
# Quoted text and calls are matched whole, which leaves formulas and users' labels as they are.
_PYTHON = re.compile(
    rf"""(?<![^\s(])(?:
        (?P<saving>data=True)
      | \w+=(?:{_VALUE})?\ \((?P<spelt>--[\w-]+(?:\ (?:{_TEXT}|[^)]*))?)\)
      | (?P<name>\w+)=(?!=)(?P<value>{_VALUE})?
      | `(?P<ticked>\w+)`
      | (?:fit\.)?(?P<method>\w+)(?P<arguments>{_CALL})
      | (?P<lead>argument|tree\ without)\ (?P<listed>'\w+'(?:,\ '\w+')*)
        (?:\.\ Did\ you\ mean\ '\w+'\?|\.\ Choose\ from\ '[^.]*\.|(?P<stop>))
      | (?P<verb>[Uu]se|needs)\s(?P<function>{_FUNCTION})\b(?!\()
      | {_TEXT}
    )""",
    re.VERBOSE,
)


def as_flags(message: str, flags: Mapping[str, str] = FLAGS) -> str:
    """The message, with flags and commands for Python's arguments and methods.

    Examples
    --------
    >>> as_flags("Raise `maxit`, or use method='marginal' and REML=False.")
    'Raise --maxit, or use --method marginal and --no-REML.'
    """

    def reword(match: re.Match[str]) -> str:
        if match["saving"]:
            return "--save-data"
        if match["name"] in flags:
            return _setting(match["name"], match["value"], flags)
        if match["method"] in _COMMANDS:
            return _command(match["method"], match["arguments"][1:-1], flags)
        if match["method"] in _ONLY_IN_PYTHON:
            return f"Python's {match[0]}"
        if match["listed"]:
            names = [flags.get(name, repr(name)) for name in re.findall(r"\w+", match["listed"])]
            # A flag was spelt correctly, so guesses at Python's other names are dropped.
            ending = "." if match["stop"] is None else ""
            return f"{match['lead']} {', '.join(names)}{ending}"
        if match["function"]:
            return f"{match['verb']} --function {match['function']}"
        return match["spelt"] or flags.get(match["ticked"], match[0])

    return _PYTHON.sub(reword, message)


def _setting(name: str, value: str | None, flags: Mapping[str, str]) -> str:
    flag = flags[name]
    if value is None:
        return flag
    if value in ("True", "False") and name != "dfsplit":
        is_switch = _OPTIONS.get(name, {}).get("action") is argparse.BooleanOptionalAction
        negation = f"--no-{flag[2:]}" if is_switch else f"no {flag}"
        return flag if value == "True" else negation
    if value.startswith("{"):
        pairs = re.findall(rf"({_TEXT}):\s*({_VALUE})", value)
        words = [f"{key[1:-1]}={','.join(_items(values))}" for key, values in pairs]
    else:
        words = _items(value)
    return " ".join([flag, *map(_typed, words)])


def _items(value: str) -> list[str]:
    """The elements of a list, or the one value, without Python's quotes."""
    items = re.findall(_VALUE, value[1:-1]) if value.startswith("[") else [value]
    return [item[1:-1] if re.fullmatch(_TEXT, item) else item for item in items]


def _typed(word: str) -> str:
    """Double quotes work in every shell."""
    return word if re.fullmatch(r"[\w.,=:+/-]+", word) else f'"{word}"'


def _command(method: str, arguments: str, flags: Mapping[str, str]) -> str:
    """Arguments that only stand for objects, as in anova(small, large), are left out."""
    words = [_COMMANDS[method]]
    for name, value in re.findall(rf"(?:(\w+)=)?({_VALUE})", arguments):
        if not name and re.fullmatch(_TEXT, value):
            name = {"plot": "which", "effects": "variable", "prune": "prune"}.get(method, "")
        if name in flags:
            words.append(_setting(name, value, flags))
        elif (name, value) == ("data", "True"):
            words.append("--save-data")
    if len(words) > 1 and method in ("prune", "plot"):
        del words[0]
    return " ".join(words)
