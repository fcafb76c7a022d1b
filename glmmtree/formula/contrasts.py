"""How categories become columns, by R's rules (Chambers & Hastie, 1992, chapter 2)."""

from collections.abc import Collection, Sequence

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import Term


def fully_coded(terms: Sequence[Term], factors: Collection[Expr]) -> list[set[Expr]]:
    """In each term, the `factors` that take a column for every level instead of contrasts.

    They are those for which the rest of the term is not part of an earlier term. In a model
    without the intercept, which is the term (), so is the first factor.
    """
    full: list[set[Expr]] = []
    earlier, has_constant = [frozenset[Expr]()], () in terms
    for term in terms:
        whole, own = frozenset(term), [variable for variable in term if variable in factors]
        full.append({v for v in own if not any(map((whole - {v}).issubset, earlier))})
        if own and not has_constant:
            full[-1].add(own[0])
            has_constant = True
        earlier.append(whole)
    return full


def contrast_matrix(coding: str, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each column's value at each level, (columns, levels), and formulaic's suffix for it.

    `coding` is "full", "treatment", "sum", "helmert" or "poly".
    """
    if coding == "full":
        return np.eye(len(levels)), [f"[{level}]" for level in levels]
    from formulaic.transforms.contrasts import ContrastsRegistry  # slow to import

    contrasts = getattr(ContrastsRegistry, coding)()
    matrix = contrasts.get_coding_matrix(list(levels))
    pattern = contrasts.get_factor_format(levels, reduced_rank=True)
    return matrix.to_numpy(float).T, [pattern.format(name="", field=c) for c in matrix.columns]
