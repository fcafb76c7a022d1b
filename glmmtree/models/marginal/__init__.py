"""The node model and tests of ``method="marginal"``. docs/marginal.md derives them."""
