"""The settings of a tree that the marginal method's tests grow, with or without `effect`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.keywords import DEFAULTS
from glmmtree.models.effect.choice import effect_columns
from glmmtree.models.effect.kind import EFFECT
from glmmtree.models.marginal.kind import MARGINAL

_PAPER_ONLY = ("cluster", "ranefstart", "joint", "abstol", "ordinal", "vcov", "ties")


def marginal_settings(
    settings: Settings, arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    """The same `settings` for that kind of tree."""
    control, effect = settings.control, arguments.get("effect")
    if problem.family.is_normal:  # these weights are precisions, whose scale means nothing
        control = replace(control, caseweights=False)
    if encoding.formula.curve:
        who = "nlmertree()"
    elif effect is None:
        who = 'method="marginal"' if problem.factors else "A tree with global effects"
    elif control.parm is not None:
        raise GLMMTreeError("`effect` and `parm` both choose what is tested. Give only `effect`.")
    else:
        who, control = "`effect`", replace(control, parm=effect_columns(effect, encoding))
    unused = [name for name in _PAPER_ONLY if arguments.get(name, DEFAULTS[name]) != DEFAULTS[name]]
    if unused:
        warn(
            f"{who} finds the level of each variable itself, and grows the same tree without "
            f"{listing(unused)}. Leave that out."
        )
    return replace(settings, algorithm=MARGINAL if effect is None else EFFECT, control=control)
