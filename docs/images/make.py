"""Draw the documentation's pictures from the simulated data: python docs/images/make.py."""

from pathlib import Path

from glmmtree import lmertree, load_dataset

HERE = Path(__file__).parent

growth = lmertree(
    "y ~ time | (1 + time | id) | u1 + u2 + u3 + u4", load_dataset("growth_curve"), cluster="id"
)
trial = lmertree(
    "depression ~ treatment | clinic | age + duration + anxiety", load_dataset("clinic_trial")
)
growth.plot("growth").savefig(HERE / "growth_tree.png", dpi=120)
trial.plot().savefig(HERE / "treatment_tree.png", dpi=100)
