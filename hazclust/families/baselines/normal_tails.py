"""Normal and skew-normal probabilities in logs, accurate far into both tails."""

import numpy as np
from scipy import special

from hazclust._typing import FloatArray
from hazclust.families.jet import Jet

_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(24)


def log_one_minus_exp(x: FloatArray) -> FloatArray:
    """Return log(1 − e^x) for negative x."""
    with np.errstate(divide="ignore"):
        return np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def log_density(z: FloatArray) -> FloatArray:
    """Return log φ(z)."""
    return -0.5 * (z * z + np.log(2 * np.pi))


def log_cdf(z: Jet) -> Jet:
    """Return log Φ(z)."""
    mills = _mills_ratio(z.value)
    return z.apply(special.log_ndtr(z.value), mills, -mills * (z.value + mills))


def skew_log_survival(standardised: Jet, slant: Jet) -> Jet:
    """Return log P(Z > z) for the standard skew-normal."""
    z, alpha = standardised.value, slant.value
    value = np.empty_like(z)
    right = z > 0
    value[right] = _log_right_tail(z[right], alpha)
    value[~right] = log_one_minus_exp(_log_right_tail(-z[~right], -alpha))

    spread = 1 + alpha**2
    by_z = -2 * np.exp(log_density(z) + special.log_ndtr(alpha * z) - value)
    by_alpha = np.exp(-0.5 * spread * z * z - value) / (np.pi * spread)
    curvatures = {
        (0, 0): by_z * (alpha * _mills_ratio(alpha * z) - z - by_z),
        (0, 1): -by_alpha * (z * spread + by_z),
        (1, 1): -by_alpha * (alpha * (z * z + 2 / spread) + by_alpha),
    }
    return Jet.chain(value, [standardised, slant], [by_z, by_alpha], curvatures)


def _mills_ratio(z: FloatArray) -> FloatArray:
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def _log_right_tail(z: FloatArray, alpha: float) -> FloatArray:
    """Return log P(Z > z) for z ≥ 0. The tails at α and −α add up to twice the normal's."""
    thin = _log_thin_tail(z, abs(alpha))
    if alpha < 0:
        return thin
    both = np.log(2) + special.log_ndtr(-z)
    return both + np.log1p(-np.exp(thin - both))


def _log_thin_tail(z: FloatArray, a: float) -> FloatArray:
    """Return log of (1/π) ∫ from a to ∞ of exp(−z²(1 + x²)/2)/(1 + x²) dx."""
    result = np.empty_like(z)
    far = (a * z > 3) | (z > 35)  # where Φ(−z) − 2 T(z, a) cancels or underflows
    near = z[~far]
    result[~far] = np.log(special.ndtr(-near) - 2 * special.owens_t(near, a))
    square = z[far] ** 2
    integral = np.zeros_like(square)
    for node, weight in zip(_LAGUERRE_NODES, _LAGUERRE_WEIGHTS, strict=True):
        x_square = a * a + 2 * node / square
        integral += weight / ((1 + x_square) * np.sqrt(x_square))
    result[far] = np.log(integral / (np.pi * square)) - 0.5 * square * (1 + a * a)
    return result
