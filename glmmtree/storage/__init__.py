"""Saved models. docs/reference/format.md describes the files."""
