"""The positive stable frailty."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import LimitError
from hazclust.families.frailties.base import Frailty
from hazclust.families.frailties.series import interpolated, log_series

MAX_EVENTS_PER_GROUP = 20_000
_STEPS_BETWEEN_RESCALING = 24  # a step grows an entry by less than 1e9


class PositiveStable(Frailty):
    """Laplace transform exp(−s^α), with α = 1 − θ and θ in [0, 1)."""

    name = "positive_stable"
    needs_whole_events = True
    theta_meaning = "index of the positive stable distribution (nu), and equals Kendall's tau"
    theta_limit = 1.0

    def check_events(self, events: IntArray) -> None:
        super().check_events(events)
        if events.max() > MAX_EVENTS_PER_GROUP:
            raise LimitError(
                f"A group has {events.max():,} events, past the positive stable frailty's limit "
                f"of {MAX_EVENTS_PER_GROUP:,}: its cost grows with the square of that number. "
                'Use frailty="gamma", "inverse_gaussian" or "lognormal".'
            )

    def start(self, variance: float) -> float:
        return min(np.sqrt(variance) / 4, 0.5)

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        # The moment is exp(−s^α) s^−d Σ Q(d, m) (α s^α)^m, over m from 1 to d.
        alpha = 1 - theta
        log_s = np.log(np.where(s > 0, s, 1.0))
        moment = interpolated(partial(_log_polynomial, np.unique(d), theta), d, log_s)
        decay = s**alpha
        moment[0] -= decay + d * log_s
        moment[1] += decay * theta * log_s
        moment[2] += decay * theta * log_s * (1 - theta * log_s)
        moment[0, (s == 0) & (d > 0)] = np.inf
        return moment

    def log_density(self, theta: float) -> Callable[[FloatArray], FloatArray]:
        return _kanter_log_density(theta)

    def kendall_tau(self, theta: float) -> float:
        return theta

    def median_hazard_ratio(self, theta: float) -> float:
        # The upper quartile of Lamperti's distribution, that of a ratio of two stable variables.
        angle = np.pi * (1 - theta) / 4
        return float((np.sin(3 * angle) / np.sin(angle)) ** (1 / (1 - theta)))


def _log_polynomial(orders: IntArray, theta: float, d: IntArray, log_s: FloatArray) -> FloatArray:
    """Return log Σ Q(d, m) (α s^α)^m with two derivatives in log θ. `orders` holds every d."""
    alpha = 1 - theta
    table, offsets = _log_coefficients(tuple(orders.tolist()), theta)
    first_entry, first_power = offsets[np.searchsorted(orders, d)], np.minimum(d, 1)
    base = np.log(alpha) + alpha * log_s
    base_slope = -theta * (1 / alpha + log_s)
    base_curvature = -theta * (1 / alpha**2 + log_s)

    def terms(which: IntArray, j: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        entry, power = first_entry[which] + j, (first_power[which] + j).astype(float)
        return (
            table[0][entry] + power * base[which],
            table[1][entry] + power * base_slope[which],
            table[2][entry] + power * base_curvature[which],
        )

    return log_series(np.maximum(d, 1), terms)


@lru_cache(maxsize=4)
def _log_coefficients(orders: tuple[int, ...], theta: float) -> tuple[FloatArray, IntArray]:
    """Return log Q(d, ·) with two derivatives in log θ, end to end, and where each d starts.

    Q(d + 1, m) = Q(d, m − 1) + (d − m + mθ) Q(d, m) has only positive terms. It runs on ratios to
    a log scale that is refreshed now and then, which is quicker than a logarithm in every step.
    """
    max_order = max(orders, default=0)
    wanted = set(orders)
    m = np.arange(max_order + 1.0)
    m_theta, m_alpha = m * theta, m * (1 - theta)
    log_scale, carry = np.zeros(max_order + 1), np.ones(max_order)
    taylor = np.zeros((3, max_order + 1))  # Q, θ Q' and θ² Q''/2, over the scale
    taylor[0, 0] = 1.0
    rows = [np.empty((3, 0))]
    for d in range(max_order + 1):
        live = slice(min(d, 1), d + 1)
        if d in wanted:
            value, first, second = taylor[:, live]
            slope = first / value
            curvature = slope + 2 * second / value - slope**2
            rows.append(np.array([log_scale[live] + np.log(value), slope, curvature]))
        if d == max_order:
            break
        if d and d % _STEPS_BETWEEN_RESCALING == 0:
            log_scale[live] += np.log(taylor[0, live])
            taylor[:, live] /= taylor[0, live].copy()
            carry[1:d] = np.exp(-np.diff(log_scale[live]))
        old = taylor[:, : d + 1]
        carried, by_log_theta = old * carry[: d + 1], old[:2] * m_theta[: d + 1]
        factor = d - m_alpha[: d + 1]
        factor[d] = m_theta[d]  # d − dα would lose a small θ
        old *= factor
        old[1:] += by_log_theta
        taylor[:, 1 : d + 2] += carried
    return np.hstack(rows), np.cumsum([row.shape[1] for row in rows])


def _kanter_log_density(theta: float) -> Callable[[FloatArray], FloatArray]:
    """Return the log density of log U from Kanter's representation.

    (α/θ) log U = log A(φ) − log E, for φ uniform on (0, π) and E exponential. The integral over φ
    is taken in panels over which (A − A(0)) e^−y grows by set factors, and then interpolated.
    """
    alpha = 1 - theta
    log_a0 = np.log(theta) + alpha / theta * np.log(alpha)

    def log_rise(logit: FloatArray) -> FloatArray:
        """Log A(φ)/A(0), at φ = π expit(logit)."""
        phi, rest = np.pi * special.expit(logit), np.pi * special.expit(-logit)
        sin_phi = np.sin(np.minimum(phi, rest))
        log_a = alpha * np.log(np.sin(alpha * phi)) + theta * np.log(np.sin(theta * phi))
        return np.maximum((log_a - np.log(sin_phi)) / theta - log_a0, 1e-300)

    logits = np.linspace(-7, 75, 8000)
    rise = np.maximum.accumulate(log_rise(logits))
    log_excess = rise + np.log(-np.expm1(-rise))
    knots = np.linspace(np.arcsinh(-12.0), np.arcsinh(60 * alpha / theta + 12), 500)
    y = np.sinh(knots)[:, None]
    log_factors = np.array([-32, -24, -17, -12, -8, -5, -3, -1.5, 0, 1, 2, 3, 3.8])
    near_zero = np.tile([-25.0, -13.0], (len(y), 1))
    edges = np.hstack([near_zero, np.interp(y + log_factors, log_excess, logits)])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[..., None] / 2
    logit = edges[:, :-1, None] + half * (nodes + 1)
    at_node = log_rise(logit) - y[..., None]
    excess = np.exp(np.minimum(at_node, 300)) - np.exp(-y[..., None])
    jacobian = half * weights * special.expit(logit) * special.expit(-logit)
    smooth_part = CubicSpline(knots, special.logsumexp(at_node - excess, (1, 2), jacobian))

    def log_density(log_u: FloatArray) -> FloatArray:
        at = np.maximum(alpha / theta * log_u - log_a0, -300)
        return smooth_part(np.clip(np.arcsinh(at), knots[0], knots[-1])) - np.exp(-at)

    return log_density
