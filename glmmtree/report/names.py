"""The names in a figure or a table: the data's own, or the user's `labels`."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.formula.parts import Grouping
from glmmtree.formula.values import level_key
from glmmtree.report.numbers import minus

_IRREGULAR = {"child": "children", "person": "people", "woman": "women", "man": "men"}
# A coefficient's name is factors joined by ":", each perhaps with a level in square brackets.
_FACTOR = re.compile(r"((?:[^:\[(]|\([^:]*\))+)(?:\[(T\.)?(.*?)\])?(?::|$)")
# Levels that say nothing without their column's name.
_MUTE = re.compile(r"[-\d.]+|.|true|false|yes|no", re.IGNORECASE)
_WORD = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.(])")


class Names:
    """Looks names up in `labels`, whose keys are columns, levels, or pairs of the two.

    With a model's `groupings`, the groups of "pupil:school" are counted as those of "pupil".
    """

    def __init__(
        self, labels: Mapping[Any, str] | None = None, groupings: Sequence[Grouping] = ()
    ) -> None:
        self._inner = {each.name: _own_column(each, groupings) for each in groupings}
        self._texts = {
            tuple(map(level_key, key)) if isinstance(key, tuple) else level_key(key): text
            for key, text in (labels or {}).items()
        }
        self._asked: set[str] = set()

    def _get(self, name: str) -> str:
        self._asked.add(name)
        return self._texts.get(name, name)

    def __call__(self, name: str) -> str:
        """A column, or an expression such as ``log(dose)`` with its columns renamed."""
        if name in self._texts:
            return self._get(name)
        self._asked.add(name)
        return _WORD.sub(lambda word: self._get(word[1] or word[2]), name) if self._texts else name

    def level(self, column: str, level: object) -> str:
        """One level of a column."""
        key = level_key(level)
        text = self._texts.get((column, key), self._get(key))
        return minus(text) if re.fullmatch(r"-[\d.]+", text) else text

    def has_level(self, column: str, level: object) -> bool:
        """Whether a level has a label for that column alone."""
        return (column, level_key(level)) in self._texts

    def equals(self, column: str, level: object) -> str:
        """For instance "arm = therapy"."""
        return f"{self(column)} = {self.level(column, level)}"

    def value(self, column: str, level: object) -> str:
        """A level that can stand alone: "therapy", but "treated = 1"."""
        text = self.level(column, level)
        return self.equals(column, level) if _MUTE.fullmatch(text) else text

    def group(self, column: str, level: object) -> str:
        """A group's name. Labels for the codes 0 and 1 are not meant for clinic number 1."""
        key = level_key(level)
        return self._texts.get((column, key), key if key.isdigit() else self._get(key))

    def coefficient(self, name: str) -> str:
        """With labels, ``arm[T.b]:time`` becomes "Arm: Therapy × Weeks"."""
        factors, changed = [], False
        for column, mark, level in _FACTOR.findall(name):
            is_level = mark or (level and not column.endswith(")"))
            head, tail = self(column), self.level(column, level) if is_level else level
            changed |= (head, tail) != (column, level)
            separator = ": " if is_level else " "
            factors.append(head + (separator if level else "") + tail)
        return " × ".join(factors) if changed and name not in self._texts else self._get(name)

    def unit(self, name: str) -> str:
        """The column by which users know a grouping factor, unless they have labelled the whole."""
        return name if name in self._texts else self._inner.get(name, name)

    def plural(self, name: str) -> str:
        """What to call several groups of a column: its label, or its name with an s."""
        column = self.unit(name)
        text = self(column)
        if text != column or column in self._texts:
            return text
        if column.lower() in _IRREGULAR:
            return column[0] + _IRREGULAR[column.lower()][1:]
        if re.search("[^aeiou]y$", column):
            return column[:-1] + "ies"
        if re.search("(ss|x|ch|sh)$", column):
            return column + "es"
        return column if column.endswith("s") else column + "s"

    def count(self, n: int, column: str) -> str:
        """For instance "1 row" or "1,250 patients"."""
        return f"{n:,} {self(self.unit(column)) if n == 1 else self.plural(column)}"

    def check_spelling(self, known: Collection[str]) -> None:
        """Warn of near misses. Other unused keys are fine: one dict may serve many figures."""
        unlabelled = self._asked - set(self._texts)
        for key in self._texts:
            if isinstance(key, str) and key not in self._asked and key not in known:
                by_case = {name.casefold(): name for name in unlabelled if not _has_digit(name)}
                close = difflib.get_close_matches(key.casefold(), by_case, n=1, cutoff=0.85)
                if close:
                    meant = by_case[close[0]]
                    warn(f"`labels` has {key!r}, which is not used. Did you mean {meant!r}?")


def check_labels(labels: object) -> None:
    """Raise unless `labels` is None or has text for each of its keys."""
    if labels is None:
        return
    if not isinstance(labels, Mapping) or not all(isinstance(t, str) for t in labels.values()):
        raise GLMMTreeError(
            f"labels={labels!r} is not possible. Give a dict from columns, levels or "
            "(column, level) pairs to text."
        )


def _own_column(grouping: Grouping, groupings: Sequence[Grouping]) -> str:
    """The one variable that a factor adds to those around it, or else its whole name."""
    variables = set(grouping.variables)
    own = variables.difference(*(g.variables for g in groupings if set(g.variables) < variables))
    return own.pop().label if len(own) == 1 else grouping.name


def _has_digit(name: str) -> bool:
    """Numbered names, such as "Node 12" and "Node 13", are close without being misspelt."""
    return any(letter.isdigit() for letter in name)
