"""Figures: layout as numbers first, then painting.

Lengths are in points. They, and the limits on how much is drawn, were chosen by trial unless a
comment gives their source.
"""

from glmmtree.plot.plots import draw

__all__ = ["draw"]
