"""The settings that steer a tree's growth."""

from dataclasses import dataclass

MIN_GROUPS = 5  # on each side of a cut, where a variable is tested at the level of groups


@dataclass(frozen=True)
class Control:
    """Checked settings, with the meanings that `glmmtree.lmtree` documents.

    `parm` holds positions among the node model's parameters, and `seed` drives `mtry`.
    """

    minsize: float
    alpha: float = 0.05
    bonferroni: bool = True
    maxdepth: int | None = None
    trim: float = 0.1
    parm: tuple[int, ...] | None = None
    prune: str | None = None
    mtry: int | None = None
    numsplit: str = "left"
    catsplit: str = "binary"
    ordinal: str = "chisq"
    vcov: str = "opg"
    caseweights: bool = True
    ties: str = "rows"
    dfsplit: float = 1.0
    seed: int = 0
    mingroups: int | None = None
