"""Tests and intervals for a fitted model. Everything here sees only arrays."""
