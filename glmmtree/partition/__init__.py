"""Model-based recursive partitioning. Everything here sees only arrays.

A deep tree has hundreds of small nodes, in which NumPy's cost for each call outweighs the sums.
The short cuts for small arrays in this folder together save about a twelfth of such a fit.
"""
