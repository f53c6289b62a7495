"""Critical values of two-sided intervals."""

from scipy import special


def normal_quantile(alpha: float) -> float:
    """Return the multiple of a standard error that gives a two-sided interval."""
    return float(-special.ndtri(alpha / 2))
