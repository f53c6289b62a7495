"""θ over the imputations, on a scale that includes θ = 0.

The frailty of a group with d events is estimated with a variance of about 1/d, so θ's standard
error is nearly proportional to θ + 1/d. The scale is therefore log(θ + 1/d), with d the mean over
the groups; where θ has an upper limit, it is the log of (θ + 1/d)/(1 − θ/limit).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hazclust._numerics.intervals import critical
from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.imputation.checks import Imputation
from hazclust.imputation.rubin import combine
from hazclust.inference.estimates import Estimates

_PROFILE_ALPHA = 0.05  # a result knows this interval even after remove_data()


class ThetaScale(NamedTuple):
    """The scale on which θ is pooled, and the degrees of freedom of one fit's θ."""

    shift: float
    limit: float
    df: int

    @classmethod
    def of(cls, fits: Sequence[Fit], level: int = 0) -> "ThetaScale":
        n_groups = min(fit.grouping.count(level) for fit in fits)
        n_events = float(np.mean([fit.groups.events.sum() for fit in fits]))
        shift = n_groups / n_events
        if level:  # the inner frailties add noise to an outer group's estimate
            shift += float(np.mean([fit.theta * n_groups / len(fit.group_sizes) for fit in fits]))
        return cls(shift, fits[0].specification.frailty.theta_limit, n_groups - 1)

    def forward(self, theta: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.log(theta + self.shift) - np.log1p(-np.divide(theta, self.limit)))

    def back(self, value: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            inverse = np.exp(-value)
            theta = (1 - self.shift * inverse) / (inverse + 1 / self.limit)
        return np.where(value <= self.forward(0.0), 0.0, theta)

    def slope(self, theta: float) -> float:
        return 1 / (theta + self.shift) + 1 / (self.limit - theta)

    def error(self, imputation: Imputation, level: int) -> float:
        """Return the standard error of one fit's θ, on this scale."""
        fit = imputation.fit
        if theta := fit.thetas[level]:
            error = Estimates(fit).errors()[fit.specification.theta_positions[level]]
            return float(error * self.slope(theta))
        return self.error_at_zero(imputation.theta_interval(_PROFILE_ALPHA, level)[1])

    def error_at_zero(self, upper: float) -> float:
        """Return the standard error at θ = 0 that would give this upper profile limit."""
        half_width = np.inf if upper == self.limit else self.forward(upper) - self.forward(0.0)
        return float(half_width / critical(_PROFILE_ALPHA, self.df))


class PooledTheta:
    """Rubin's rules on that scale, with the results transformed back to θ."""

    def __init__(self, scale: ThetaScale, thetas: Sequence[float], errors: Sequence[float]):
        """The errors are on the scale already."""
        self._scale = scale
        values = np.array([[scale.forward(theta)] for theta in thetas])
        variances, is_zero = np.square(errors), np.equal(thetas, 0)
        if not is_zero.all():
            # Under weights a zero has no profile limit; but on this scale all errors are alike.
            variances[is_zero & np.isnan(variances)] = variances[~is_zero].mean()
        self._pooled = combine(values, variances[:, None], scale.df)
        self.estimate = float(scale.back(self._pooled.estimate)[0]) if any(thetas) else 0.0
        error = self._pooled.error[0] / scale.slope(self.estimate)
        self.error = float(error) if any(thetas) else np.nan
        self.df, self.fmi = float(self._pooled.df[0]), float(self._pooled.fmi[0])

    def bounds(self, alpha: float) -> FloatArray:
        lower, upper = self._scale.back(self._pooled.bounds(alpha))[:, 0]
        return np.array([lower if self.estimate else 0.0, upper])
