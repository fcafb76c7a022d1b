"""Figures: layout as numbers first, then painting."""
