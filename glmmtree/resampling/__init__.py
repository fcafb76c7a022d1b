"""Cross-validation, tuning and stability: a fit's own arrays and settings, on parts of its data."""
