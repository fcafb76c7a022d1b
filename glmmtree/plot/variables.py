"""Which of the raw columns behind a model's terms a leaf's panel shows."""

from dataclasses import dataclass, field, replace

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.plot.options import PlotOptions
from glmmtree.plot.style import PALETTE
from glmmtree.plot.window import Window, read_window
from glmmtree.results.raw_columns import TIME_WORDS, RawColumns, Regressor, find_time

_MOST_VIEWS = 3


@dataclass(frozen=True)
class View:
    """One row of panels: the response over `x`, coloured `by`, and joined within `subjects`."""

    x: Regressor | None
    by: Regressor | None = None
    subjects: Ints | None = None
    window: Window = field(default_factory=Window)

    @property
    def is_boxes(self) -> bool:
        return self.x is None or (bool(self.x.levels) and self.subjects is None)

    @property
    def n_levels(self) -> int:
        return 1 if self.by is None else len(self.by.levels)

    @property
    def names(self) -> set[str]:
        return {column.name for column in (self.x, self.by) if column is not None}


def choose_views(variables: RawColumns, options: PlotOptions, growth: bool) -> list[View]:
    """The rows of panels that suit the model, or that the options ask for."""
    first, *others = _views(variables, options, growth)
    if options.xlim is None and options.xscale == "linear":
        return [first, *others]
    x = first.x
    if x is None or first.is_boxes or x.kind in ("labels", "boolean"):
        option = "xscale" if options.xlim is None else "xlim"
        shown = "no variable" if x is None else f"the categories of {x.name!r}"
        raise GLMMTreeError(
            f"`{option}` has no effect, as the x axis shows {shown}. Leave it out, or name a "
            "numeric column with `x` or `time`."
        )
    return [replace(first, window=read_window(options, x.name, x.kind, x.values)), *others]


def _views(variables: RawColumns, options: PlotOptions, growth: bool) -> list[View]:
    time = options.time or (None if options.x_names else _find_time(variables, growth))
    if time is not None:
        x = variables[time]
        return [View(x, _colouring(variables, options, [time]), variables.subjects)]
    names = options.x_names
    if names:
        by = _colouring(variables, options, names)
    else:
        numbers_first = sorted(variables.local, key=lambda name: bool(variables[name].levels))
        names = [name for name in numbers_first if name != options.by]
        by = _colouring(variables, options, names[:1])
        names = [name for name in names if by is None or name != by.name][:_MOST_VIEWS]
    return [View(variables[name], by) for name in names] or [View(by)]


def _colouring(variables: RawColumns, options: PlotOptions, taken: list[str]) -> Regressor | None:
    if options.by is not None:
        by = variables[options.by]
        if not 0 < len(by.levels) <= len(PALETTE) or by.name in taken:
            raise GLMMTreeError(
                f"by={by.name!r} is not possible. Name a categorical column of at most "
                f"{len(PALETTE)} levels that is not on the x axis."
            )
        return by
    partners = [n for term in variables.interactions if set(term) & set(taken) for n in term]
    others = [variables[name] for name in partners + variables.local if name not in taken]
    return next((by for by in others if 0 < len(by.levels) <= len(PALETTE)), None)


def _find_time(variables: RawColumns, growth: bool) -> str | None:
    """The likeliest time variable. A growth plot settles for any number."""
    names = variables.local + (variables.slopes + variables.global_ if growth else [])
    if best := find_time(variables, names):
        return best
    numbers = [name for name in names if variables[name].kind not in ("labels", "boolean")]
    numbers.sort(key=lambda name: not TIME_WORDS.search(name))
    return numbers[0] if growth and numbers else None
