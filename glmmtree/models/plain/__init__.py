"""Trees without random effects: `lmtree` and `glmtree`."""
