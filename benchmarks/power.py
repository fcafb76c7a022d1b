"""power() beside studies simulated from the true model. Run `python -m benchmarks.power`.

The design is that of `simulate_growth`. The pilot is large, so that its fit is near the truth.
"""

import sys
import warnings

import numpy as np

import glmmtree as g

FORMULA = "y ~ time | (1 + time | id) | u1 + u2 + u3 + u4 + u5 + u6 + u7 + u8"
PILOT = 10_000
SIZES = [25, 50, 100, 150, 200]
TRUE_SPLITS = {1: "u1", 2: "u2", 5: "u3"}
SHARES = ["any_split", "first_split", "same_tree"]


def grow(subjects: int, rng: np.random.Generator) -> g.Fit:
    """The tree of one study from the true model."""
    return g.lmertree(FORMULA, g.simulate_growth(subjects, random_state=rng), method="marginal")


def found(fit: g.Fit) -> tuple[bool, bool, bool]:
    """Whether it counts for each of the shares."""
    splits = fit.splits()["variable"].to_dict()
    return bool(splits), splits.get(1) == TRUE_SPLITS[1], splits == TRUE_SPLITS


def main(n: int = 300) -> None:
    """Print both sets of shares, each of n studies, and their difference in standard errors."""
    warnings.simplefilter("ignore", g.GLMMTreeWarning)
    rng = np.random.default_rng(1)
    pilot = grow(PILOT, rng)
    if not all(found(pilot)):
        raise SystemExit("The pilot did not find the true tree.")
    table = g.power(pilot, SIZES, n, random_state=2).set_index("subjects")
    print("subjects  share        power()  direct      z")
    for size in SIZES:
        direct = np.mean([found(grow(size, rng)) for _ in range(n)], axis=0)
        for name, ours, theirs in zip(SHARES, table.loc[size, SHARES], direct, strict=True):
            mean = (ours + theirs) / 2
            z = (ours - theirs) / (np.sqrt(2 * mean * (1 - mean) / n) or 1)
            print(f"{size:8}  {name:11}  {ours:7.3f}  {theirs:6.3f}  {z:5.1f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
