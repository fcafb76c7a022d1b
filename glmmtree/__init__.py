"""GLMM trees: subgroups with different growth curves or treatment effects in clustered data."""

from glmmtree.datasets import load_dataset, simulate_growth
from glmmtree.errors import GLMMTreeError, GLMMTreeWarning
from glmmtree.files import read_data
from glmmtree.fitting.models import glmer, lmer
from glmmtree.fitting.registry import load
from glmmtree.fitting.trees import betamertree, glmertree, glmtree, lmertree, lmtree
from glmmtree.results.fit import Fit
from glmmtree.results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "GLMMTreeError",
    "GLMMTreeWarning",
    "Summary",
    "betamertree",
    "glmer",
    "glmertree",
    "glmtree",
    "lmer",
    "lmertree",
    "lmtree",
    "load",
    "load_dataset",
    "read_data",
    "simulate_growth",
]
