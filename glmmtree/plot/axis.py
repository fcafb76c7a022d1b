"""The two axes of a panel of the response: their names, and the ticks along x."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.plot import scales
from glmmtree.plot.options import PlotOptions
from glmmtree.plot.scales import Scale
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import shows_rates
from glmmtree.plot.spacing import LINEAR
from glmmtree.plot.variables import View

_MARGIN = 0.06  # beyond the values at each end, as a share of their range


class XAxis:
    """The x axis of a view, which holds `values`. Only the `first` takes the user's options."""

    def __init__(
        self, scene: Scene, view: View, values: Sequence[Floats], first: bool = True
    ) -> None:
        self._view, self._values, self._names = view, values, scene.names
        self._options = scene.options if first else PlotOptions()
        self.name = ""
        if self._options.xlabel is not None:
            self.name = self._options.xlabel
        elif view.x is not None:
            self.name = scene.names(view.x.name) + (" (days)" if view.x.kind == "duration" else "")

    def scale(self, width: float) -> Scale:
        """With as many ticks as suit `width`."""
        view, x, options = self._view, self._view.x, self._options
        if x is None:
            return Scale(-scales.BESIDE_LEVELS, scales.BESIDE_LEVELS)
        if view.is_boxes or x.kind == "labels":
            levels = [self._names.level(x.name, level) for level in x.levels]
            scale = scales.categories(levels, in_order=not view.is_boxes)
            if options.xticks is None:
                return scale
            return scales.marked(scale.low, scale.high, options.marks)
        window, spacing = view.window, view.window.spacing
        low, high, flush = window.low, window.high, window.is_limited
        if not flush:
            held = [np.array([at for at, _ in options.marks]), *self._values]
            low, high = map(spacing.value, scales.limits(map(spacing.place, held), _MARGIN))
        if options.xticks is not None:
            marks = [(spacing.place(at), text) for at, text in options.marks]
            scale = scales.marked(spacing.place(low), spacing.place(high), marks)
            return replace(scale, spacing=spacing, flush=flush)
        if spacing is LINEAR:
            return scales.continuous(low, high, width, x.kind, x.values, flush)
        return scales.uneven(low, high, width, spacing, flush=flush, values=x.values)


def outcome_name(scene: Scene) -> str:
    """What is modelled: "score", or "recovered = yes"."""
    encoding, names = scene.record.encoding, scene.names
    response = encoding.formula.response
    if encoding.response_labels and not scene.is_ordinal:
        return names.equals(response.label, encoding.response_labels[-1])
    return names(encoding.formula.outcome.label)


def response_name(scene: Scene) -> str:
    """The name of the y axis."""
    if scene.options.ylabel is not None:
        return scene.options.ylabel
    record, name = scene.record, outcome_name(scene)
    if scene.is_ordinal:
        return f"Mean rank of {name}"
    if record.encoding.response_labels:
        return f"P({name})"
    if record.encoding.formula.has_tallies:
        return f"Proportion of {name}"
    if not shows_rates(record):
        return name
    offsets = record.encoding.formula.offsets
    if len(offsets) == 1 and record.arguments.get("offset") is None:
        inside = offsets[0].parts[0]
        if inside.value == "log" and len(inside.parts) == 1 and inside.parts[0].kind == "name":
            return f"Rate: {name} / {scene.names(inside.parts[0].label)}"
    return f"Rate: {name} / exp(offset)"
