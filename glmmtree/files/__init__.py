"""Reading data files into data frames."""

from glmmtree.files.read import read_data

__all__ = ["read_data"]
