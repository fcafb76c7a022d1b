"""Numbers as text, the same in summaries, printed trees and plots."""

import math


def number(value: float) -> str:
    """Three decimals, or more where those would hide the value."""
    if math.isnan(value):
        return "NaN"
    size = abs(value)
    if size >= 1e12 or 0 < size < 1e-4:
        return f"{value:.3e}"
    if size == 0 or size >= 0.01:
        return f"{value:.3f}"
    return f"{value:.4f}" if size >= 0.001 else f"{value:.5f}"


def p_value(p: float) -> str:
    """A p-value as journals print it."""
    if math.isnan(p):
        return "NaN"
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def degrees(df: float) -> str:
    """Degrees of freedom: a decimal only if they are not whole."""
    if math.isnan(df):
        return "NaN"
    return "∞" if df == math.inf else f"{round(df, 1):.10g}"


def minus(text: str) -> str:
    """A number's text with a true minus sign."""
    return text.replace("-", "−")
