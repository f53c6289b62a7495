"""Numbers as text."""

import numpy as np

ABSENT = "-"


def significant(value: float, digits: int = 4) -> str:
    """Write an estimate with a fixed number of significant digits."""
    if np.isnan(value):
        return ABSENT
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def fixed(value: float, decimals: int) -> str:
    """Write a number with fixed decimals, unless it is too large for that."""
    if np.isnan(value):
        return ABSENT
    return f"{value:.{decimals}f}" if abs(value) < 1e9 else significant(value, 3)


def ratio(value: float) -> str:
    """Write a hazard ratio so that it is never rounded to exactly 0 or 1."""
    if not 0.01 <= value < 1000:
        return significant(value, 3)
    distance = abs(value - 1)
    return fixed(
        value, 3 if distance > 1e-3 or not distance else min(int(2 - np.log10(distance)), 12)
    )


def p_value(value: float) -> str:
    """Write a p-value as journals do."""
    return "<0.001" if value < 0.001 else fixed(value, 3)


def level(alpha: float) -> str:
    """Write the confidence level, as in 95%."""
    return f"{100 * (1 - alpha):g}%"
