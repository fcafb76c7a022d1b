"""Figures: layout as numbers first, then painting."""

from glmmtree.plot.plots import draw

__all__ = ["draw"]
