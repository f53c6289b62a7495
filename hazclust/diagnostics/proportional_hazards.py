"""Whether coefficients change with time: Grambsch and Therneau's score test, and its residuals.

Both rest on the Cox fit with the same frailty, so that a parametric baseline of the wrong shape is
not mistaken for hazards that are not proportional. The test is of ξ = 0 in β(t) = β + ξ g(t), and
its variance allows for the estimation of β and the jumps. θ is held fixed: in small groups a
frailty mimics a fading effect, so allowing for θ can leave a variance near zero, or below it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.interpolate import CubicSpline

from hazclust._arguments import check_choice
from hazclust._numerics.chi_square import quadratic_form
from hazclust._numerics.intervals import critical
from hazclust._numerics.threads import one_thread
from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.cox_refit import CoxRefit
from hazclust.exceptions import FitError, HazClustError
from hazclust.likelihood.cox.likelihood import Profiled
from hazclust.nonparametric.risk_sets import RiskSets, count_up_to, dense_ranks


class Schoenfeld(NamedTuple):
    """For each event, by rising time: each coefficient plus its scaled residual."""

    times: FloatArray
    transformed: FloatArray
    values: FloatArray  # events by coefficients
    coefficients: FloatArray


class Smooth(NamedTuple):
    """A curve through one coefficient's residuals, with its standard error."""

    column: int
    x: FloatArray
    y: FloatArray
    error: FloatArray

    @property
    def band(self) -> tuple[FloatArray, FloatArray]:
        half_width = critical(0.05) * self.error
        return self.y - half_width, self.y + half_width


@one_thread()
def proportional_hazards_test(
    cox: CoxRefit, terms: Mapping[str, Sequence[int]], transform: str
) -> pd.DataFrame:
    """Test each term, and all together."""
    trend, likelihood = _trend(cox, transform), cox.likelihood
    at_events = trend[likelihood.event_time_index]
    _, scores, hessian, _ = _profile(cox, (trend - at_events.mean()) / at_events.std()).terms
    working, scale = cox.fit.unpenalised_working, 1 / likelihood.design.std(1)
    free, size = likelihood.directions(cox.fit.specification.theta_positions), len(working)
    mixed = scale[:, None] * -hessian[size:, :size] @ free
    information = free.T @ -hessian[:size, :size] @ free
    explained = mixed @ np.linalg.pinv(information, 1e-12, hermitian=True)
    variance = -hessian[size:, size:] * np.outer(scale, scale) - explained @ mixed.T
    score, rows = scores.sum(0)[size:] * scale, []
    for columns in [*map(list, terms.values()), list(range(len(scale)))]:
        # An infinite coefficient leaves no information on its change with time.
        statistic, df, _ = quadratic_form(score[columns], variance[np.ix_(columns, columns)], 1e-7)
        rows.append((statistic, df, special.chdtrc(df, statistic)) if df else (np.nan, 0, np.nan))
    index = pd.Index([*terms, "GLOBAL"], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])


def scaled_schoenfeld(cox: CoxRefit, transform: str) -> Schoenfeld:
    """Return β + D I⁻¹ (x − x̄(t)) for the D events, with û in the means x̄ and information I."""
    trend, likelihood = _trend(cox, transform), cox.likelihood
    timeline, design, index = likelihood.timeline, likelihood.design, likelihood.event_time_index
    jumps = _profile(cox, None).jumps
    weights = jumps.table.risk * np.exp(jumps.log_frailty)[likelihood.group]
    totals = [timeline.rows_at_risk(weights * column) for column in design]
    means = np.array([jumps.sizes.times(total).whole[index] for total in totals])
    means /= timeline.deaths[index]
    at_jumps = np.array([timeline.at_jumps(total) for total in totals])
    at_jumps /= timeline.at_jumps(timeline.rows_at_risk(weights))
    information = (design * (weights * timeline.while_at_risk(jumps.sizes))) @ design.T
    information -= (at_jumps * timeline.counts) @ at_jumps.T
    scale = 1 / design.std(1)[:, None]
    inverse = np.linalg.pinv(information * scale * scale.T, 1e-12, hermitian=True) * scale * scale.T
    beta = cox.fit.unpenalised_working[: len(design)]
    values = beta + len(index) * (likelihood.event_design - means).T @ inverse
    order = np.lexsort((*values.T.round(9), timeline.times[index]))
    return Schoenfeld(timeline.times[index][order], trend[index][order], values[order], beta)


def smoothed(residuals: Schoenfeld, column: int) -> Smooth:
    """Fit a natural spline with four knots in the transformed time to one coefficient's values."""
    x, y = residuals.transformed, residuals.values[:, column]
    knots = np.unique(np.quantile(x, np.linspace(0, 1, 4), method="inverted_cdf"))
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    grid = np.union1d(np.linspace(x[0], x[-1], 60), np.quantile(x, np.linspace(0, 1, 60)))
    projection = np.linalg.pinv(basis(x))
    # The residuals' spread changes with time, so each stands for its own variance.
    influence = projection * (y - basis(x) @ (projection @ y))
    variance = (basis(grid) @ (influence @ influence.T) * basis(grid)).sum(1)
    return Smooth(column, grid, basis(grid) @ (projection @ y), np.sqrt(np.maximum(variance, 0)))


def _profile(cox: CoxRefit, trend: FloatArray | None) -> Profiled:
    with np.errstate(all="ignore"):
        profiled = cox.likelihood.profile(cox.fit.unpenalised_working, trend)
    if profiled is None or not cox.fit.found_maximum:
        raise FitError(
            f"This check rests on a fit with the Cox baseline, which failed. {cox.fit.failure}"
        )
    return profiled


def _trend(cox: CoxRefit, transform: str) -> FloatArray:
    """Return g at each of the timeline's times."""
    check_choice("transform", transform, ("km", "rank", "log", "identity"))
    if not len(cox.likelihood.design):
        raise HazClustError("The model has no covariates whose hazards could be tested.")
    times, g = _transformed_times(cox.likelihood.cohort, transform)
    return g[count_up_to(times, cox.likelihood.timeline.times) - 1]


def _transformed_times(cohort: Cohort, transform: str) -> tuple[FloatArray, FloatArray]:
    """Return the event times and g at them."""
    sets = RiskSets(cohort.entry, cohort.exit, cohort.event)
    if len(sets.times) < 2:
        raise HazClustError("All events are at one time, so no change with time can be tested.")
    if transform == "km":
        # With late entry, the curve would stay at zero after all at risk had the event.
        surviving = sets.survivors() / sets.total()
        g = 1 - np.r_[1, np.cumprod(np.where(surviving > 0, surviving, 1))[:-1]]
    elif transform == "rank":
        g, ends = np.empty(len(sets.times)), cohort.is_end
        ranks = stats.rankdata(dense_ranks(cohort.exit[ends]))
        g[sets.stop[cohort.event] - 1] = ranks[cohort.event[ends]]
    else:
        g = np.log(sets.times) if transform == "log" else sets.times
    return sets.times, g
