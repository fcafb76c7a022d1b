"""The node model and tests of ``method="marginal"``. docs/methods/marginal.md derives them."""
