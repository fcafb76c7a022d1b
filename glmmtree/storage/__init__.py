"""Saved models. docs/format.md describes the files."""
