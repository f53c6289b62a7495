"""The unpenalised fit, from start values that need no help."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.build import build_likelihood
from hazclust.estimation.likelihood import Evaluation, Likelihood
from hazclust.estimation.newton import NewtonResult, maximise
from hazclust.estimation.parameters import Specification
from hazclust.estimation.threads import one_thread
from hazclust.exceptions import FitError
from hazclust.families import NoFrailty, baseline_named

_NO_GAIN = 1e-7  # a frailty that adds less log-likelihood than this is at θ = 0


@dataclass(frozen=True)
class Maximum:
    """The maximum-likelihood fit, and the log-likelihood without frailty (NaN if not found)."""

    newton: NewtonResult[Evaluation]
    loglike_without_frailty: float


@one_thread()
def find_maximum(likelihood: Likelihood, start: FloatArray | None, maxiter: int) -> Maximum:
    """Fit without frailty, then with it, from every start; `start` is one more."""
    specification = likelihood.specification
    given = [] if start is None else [start]
    if not specification.has_frailty:
        best = _best(_climb(likelihood, [*given, *_starts(likelihood)], maxiter))
        return Maximum(best, best.at.value)

    theta_position = specification.theta_position
    starts = [specification.with_log_theta(w, -np.inf) for w in (*_starts(likelihood), *given)]
    without = _climb(likelihood, starts, maxiter, (theta_position,))
    null = _best(without)
    most_events = likelihood.events.max()

    def heads_for_zero(at: Evaluation) -> bool:
        # This near zero the likelihood is linear in θ, so a fit that is no better never will be.
        theta = np.exp(at.working[theta_position])
        return theta * most_events < 1e-3 and at.value < null.at.value + _NO_GAIN

    def climb_from(starts: Iterable[FloatArray]) -> list[NewtonResult[Evaluation]]:
        directions = likelihood.directions()
        finite = (at for at in map(likelihood, starts) if at.is_finite)
        found = [maximise(likelihood, at, directions, maxiter, heads_for_zero) for at in finite]
        return [newton for newton in found if not heads_for_zero(newton.at)]

    def with_theta(at: Evaluation, variance: float) -> FloatArray:
        return specification.with_log_theta(
            at.working, np.log(specification.frailty.start(variance))
        )

    starts = [with_theta(newton.at, _rough_variance(newton.at)) for newton in without]
    interior = climb_from([w for w in given if not specification.fixed_at_zero(w)] + starts)
    if not interior or specification.left_truncation:
        # A maximum at zero, or any under truncation, can hide a higher one further out.
        interior += climb_from([with_theta(null.at, 1.5)])
    # A climb cut short proves nothing about zero, so it stands, and the fit reports it.
    contenders = [a for a in interior if a.at.value > null.at.value + _NO_GAIN]
    contenders = contenders or [a for a in interior if not a.is_stationary] or [null]
    return Maximum(_best(contenders), null.at.value if null.is_stationary else np.nan)


def _climb(
    likelihood: Likelihood, starts: list[FloatArray], maxiter: int, fixed: tuple[int, ...] = ()
) -> list[NewtonResult[Evaluation]]:
    finite = [at for at in map(likelihood, starts) if at.is_finite]
    if not finite:
        raise FitError(
            f"The likelihood of the {likelihood.specification.baseline_name} baseline is not "
            "finite at any start value. Look for extreme times or offsets, give start_params, or "
            "try another baseline."
        )
    directions = likelihood.directions(fixed)
    return [maximise(likelihood, at, directions, maxiter) for at in finite]


def _best(results: list[NewtonResult[Evaluation]]) -> NewtonResult[Evaluation]:
    """Return the highest, preferring a stationary point when they are level."""
    return max(results, key=lambda newton: newton.at.value + 1e-6 * newton.is_stationary)


def _rough_variance(null: Evaluation) -> float:
    """Estimate the frailty variance from how the groups' events scatter around their expected."""
    events, expected = null.posterior.events, null.posterior.expected
    excess = ((events - expected) ** 2 - events).sum() / (expected**2).sum()
    return float(np.clip(excess, 0.05, 2.0))


def _starts(likelihood: Likelihood) -> Iterator[FloatArray]:
    """Yield start values for the coefficients and the baselines."""
    specification = likelihood.specification
    yield from likelihood.starts(np.zeros(specification.n_coefficients))
    if specification.n_coefficients and not specification.has_multiplier:
        # Without a free multiplier, β and the baseline trade off and may have several maxima.
        weibull = baseline_named("weibull")
        simple = Specification.for_cohort(
            likelihood.cohort, weibull, NoFrailty(), None, False, specification.timing
        )
        fitted = find_maximum(build_likelihood(likelihood.cohort, simple), None, 50).newton.at
        yield from likelihood.starts(fitted.working[: simple.n_coefficients])
