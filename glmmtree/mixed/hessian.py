"""The Hessian of the Laplace deviance in x = (θ, β), for one scalar random term.

With η = Xβ + θzu, a group's deviance is D = misfit + u² + ln c, where c = 1 + θ²Σz²W. Its mode
solves F = θΣzs - u = 0. The Hessian is that of the Lagrangian D + λF along the mode's own motion
du/dx, where the multiplier λ makes the Lagrangian stationary in u.

Without this formula, a binomial tree takes over 10% longer.
"""

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.mixed.blocks import Columns
from glmmtree.mixed.modes import Mode


def scalar_hessian(
    random: Columns, fixed: Columns, theta: float, mode: Mode, observed: Floats, weights: Floats
) -> Floats:
    """The Hessian, (1 + p, 1 + p), where β belongs to the p columns `fixed`.

    Parameters
    ----------
    observed : (2, n)
        The observed information w at the mode, and its derivative in η.
    weights : (3, n)
        The determinant's W, and its first two derivatives.
    """
    z, codes = random.blocks[0].values[0], random.blocks[0].codes
    a = mode.duals  # a = Σzs, and u = θa

    def by_group(rows: Floats) -> tuple[Floats, Floats]:
        """Σz²·rows, (G,), and Σz·rows·∂η/∂x at a fixed θu, (1 + p, G)."""
        crossed = np.concatenate([np.zeros((1, len(a))), fixed.cross(random, rows)])
        return random.sums(z * rows), crossed

    # How u, the effect b = θu, and Σzs move with x.
    own, crossed = by_group(observed[0])
    precision = 1 + theta**2 * own
    du = -theta * crossed
    du[0] = a * (2 - precision)
    du /= precision
    db = theta * du
    db[0] += theta * a
    da = -crossed - own * db

    # How Σz²W and ln c move.
    total, (slope, d_total) = random.sums(z * weights[0]), by_group(z * weights[1])
    d_total += slope * db
    share = theta / (1 + theta**2 * total)  # θ / c
    d_log = d_total * theta
    d_log[0] += 2 * total
    d_log *= share
    multiplier = theta**2 * share * slope / precision

    # The terms in dη dη', in du du' and d ln c d ln c', and those in dθ.
    rows = (theta * share).take(codes) * z * weights[2]
    rows -= (theta * multiplier).take(codes) * observed[1]
    rows = 2 * observed[0] + z * rows
    square, crossed = by_group(rows)
    half = (crossed + square / 2 * db).dot(db.T)
    half[0] += du.dot(theta * (share * slope - multiplier * own) - 2 * a)
    half[0] += 2 * d_total.dot(share) + da.dot(multiplier)
    hessian: Floats = half + half.T + 2 * du.dot(du.T) - d_log.dot(d_log.T)
    hessian[0, 0] += 2 * (total / (1 + theta**2 * total)).sum()
    hessian[1:, 1:] += fixed.gram(rows)
    return hessian
