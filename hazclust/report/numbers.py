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


def ratio_with_interval(
    estimate: float, lower: float, upper: float, decimals: int = 3
) -> tuple[str, str]:
    """Write a hazard ratio and its interval, with the decimals that a narrow interval needs."""
    width = upper - lower
    if 0 < width < 0.04:
        decimals = max(min(int(2 - np.log10(width)), 12), 3)
    elif lower < 0.1:
        decimals = 3

    def write(value: float) -> str:
        return fixed(value, decimals) if 0.01 <= value < 1000 else significant(value, 3)

    return write(estimate), span(write(lower), write(upper))


def span(lower: str, upper: str) -> str:
    """Join the ends of an interval."""
    return ABSENT if lower == upper == ABSENT else f"{lower} to {upper}"


def p_value(value: float) -> str:
    """Write a p-value as journals do."""
    return "<0.001" if value < 0.001 else fixed(value, 3)


def level(alpha: float) -> str:
    """Write the confidence level, as in 95%."""
    return f"{100 * (1 - alpha):g}%"


def p_is(value: float) -> str:
    """Write a p-value as a statement: p = 0.040, or p < 0.001."""
    text = p_value(value)
    return f"p {text.replace('<', '< ') if '<' in text else '= ' + text}"
