"""Labelled, immutable fits: tables, prediction, summaries and saving."""
