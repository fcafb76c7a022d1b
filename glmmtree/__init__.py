"""GLMM trees: subgroups with different growth curves or treatment effects in clustered data."""

from glmmtree.datasets import load_dataset, simulate_growth
from glmmtree.errors import GLMMTreeError, GLMMTreeWarning
from glmmtree.files import read_data
from glmmtree.fit import Fit
from glmmtree.interface.anova import anova
from glmmtree.interface.pooling import pool
from glmmtree.models.forest.calls import glmerforest, lmerforest
from glmmtree.models.forest.forest import Forest
from glmmtree.models.forest.forest_summary import ForestSummary
from glmmtree.models.growth.calls import longcart, semtree
from glmmtree.models.mixed.calls import glmer, lmer
from glmmtree.models.mixed_trees import betamertree, glmertree, lmertree
from glmmtree.models.nonlinear.calls import nlmer, nlmertree
from glmmtree.models.plain.calls import glmtree, lmtree
from glmmtree.models.registry import load
from glmmtree.report.summary import Summary
from glmmtree.report.table import ResultTable
from glmmtree.resampling.calibration import calibrate
from glmmtree.resampling.comparison import compare
from glmmtree.resampling.planning import power
from glmmtree.resampling.selection import Stability, stability
from glmmtree.resampling.tuning import Tuning, tune
from glmmtree.resampling.validation import cross_validate
from glmmtree.version import RELEASE

__version__ = RELEASE

__all__ = [
    "Fit",
    "Forest",
    "ForestSummary",
    "GLMMTreeError",
    "GLMMTreeWarning",
    "ResultTable",
    "Stability",
    "Summary",
    "Tuning",
    "anova",
    "betamertree",
    "calibrate",
    "compare",
    "cross_validate",
    "glmer",
    "glmerforest",
    "glmertree",
    "glmtree",
    "lmer",
    "lmerforest",
    "lmertree",
    "lmtree",
    "load",
    "load_dataset",
    "longcart",
    "nlmer",
    "nlmertree",
    "pool",
    "power",
    "read_data",
    "semtree",
    "simulate_growth",
    "stability",
    "tune",
]
