"""The GLMM tree algorithm of the paper, ``method="offset"``, and the check of its splits."""
