"""The unpenalised maximum of the likelihood, the paper's (4), from built-in start values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hazclust._numerics.newton import NewtonResult, maximise
from hazclust._numerics.threads import one_thread
from hazclust._typing import FloatArray
from hazclust.exceptions import FitError
from hazclust.families import NoFrailty, baseline_named
from hazclust.likelihood.base import Evaluation, Likelihood
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.parameters import Specification

_NO_GAIN = 1e-7  # a frailty that adds less log-likelihood than this is at θ = 0
_LEAST_VARIANCE, _FAR_VARIANCE = 0.02, 1.5  # of starts


@dataclass(frozen=True)
class Maximum:
    """The maximum-likelihood fit, and the log-likelihood without frailty (NaN if not found).

    With two levels, `loglikes_at_zero` are the maxima with each θ in turn at zero.
    """

    newton: NewtonResult[Evaluation]
    loglike_without_frailty: float
    loglikes_at_zero: tuple[float, ...] = ()


@one_thread()
def find_maximum(likelihood: Likelihood, start: FloatArray | None, maxiter: int) -> Maximum:
    """Fit without frailty, then with it, from every start; `start` is one more."""
    specification = likelihood.specification
    given = [] if start is None else [start]
    if not specification.has_frailty:
        best = _best(_maximise_from(likelihood, [*given, *_starts(likelihood)], maxiter))
        return Maximum(best, best.at.value)

    positions = specification.theta_positions
    at_zero = partial(specification.with_log_theta, log_theta=-np.inf)
    starts = [at_zero(w) for w in (*_starts(likelihood), *given)]
    without = _maximise_from(likelihood, starts, maxiter, positions)
    null, alone = _best(without), []
    for level, position in enumerate(positions):
        starts = [
            specification.with_log_theta(at_zero(w), w[position], position)
            for w in given
            if w[position] > -np.inf
        ]
        starts += [
            _with_variance(likelihood, n.at, position, _rough_variance(likelihood, n.at, level))
            for n in without
        ]
        far = _with_variance(likelihood, null.at, position, _FAR_VARIANCE)
        alone.append(_maximise_variances(likelihood, null, starts, far, maxiter))
    if len(alone) == 1:
        return Maximum(alone[0], _maximum_or_nan(null))

    # Each level alone also holds some of the other's variance.
    boundary = _best(alone)
    both = boundary.at.working.copy()
    both[list(positions)] = [
        max(newton.at.working[position] - np.log(2), np.log(_LEAST_VARIANCE))
        for newton, position in zip(alone, positions, strict=True)
    ]
    starts = [*(w for w in given if not specification.fixed_at_zero(w)), both]
    far = specification.with_log_theta(both, np.log(_FAR_VARIANCE))
    best = _maximise_variances(likelihood, boundary, starts, far, maxiter)
    return Maximum(best, _maximum_or_nan(null), tuple(map(_maximum_or_nan, reversed(alone))))


def _maximise_variances(
    likelihood: Likelihood,
    boundary: NewtonResult[Evaluation],
    starts: list[FloatArray],
    far: FloatArray,
    maxiter: int,
) -> NewtonResult[Evaluation]:
    """Maximise over the variances that are free in `far`; `boundary` has one of them at zero."""
    specification = likelihood.specification
    fixed, directions = specification.fixed_at_zero(far), likelihood.free_directions(far)
    free = [position for position in specification.theta_positions if position not in fixed]
    most_events = np.array([likelihood.most_events(position) for position in free])

    def tends_to_zero(at: Evaluation) -> bool:
        # This near zero the likelihood is linear in θ, so a fit that is no better never will be.
        is_tiny = (np.exp(at.working[free]) * most_events < 1e-3).any()
        return bool(is_tiny) and at.value < boundary.at.value + _NO_GAIN

    def interior_maxima(starts: Iterable[FloatArray]) -> list[NewtonResult[Evaluation]]:
        finite = (at for at in map(likelihood, starts) if at.is_finite)
        found = [maximise(likelihood, at, directions, maxiter, tends_to_zero) for at in finite]
        return [newton for newton in found if not tends_to_zero(newton.at)]

    interior = interior_maxima(starts)
    if not interior or specification.left_truncation:
        # A maximum at zero, or any under truncation, can hide a higher one further out.
        interior += interior_maxima([far])
    # A search that stopped early proves nothing about zero, so it is kept, and the fit reports it.
    contenders = [a for a in interior if a.at.value > boundary.at.value + _NO_GAIN]
    return _best(contenders or [a for a in interior if not a.is_stationary] or [boundary])


def _with_variance(
    likelihood: Likelihood, at: Evaluation, position: int, variance: float
) -> FloatArray:
    specification = likelihood.specification
    log_theta = np.log(specification.frailty.start(variance))
    return specification.with_log_theta(at.working, log_theta, position)


def _maximum_or_nan(newton: NewtonResult[Evaluation]) -> float:
    return newton.at.value if newton.is_stationary else np.nan


def _maximise_from(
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
    """Return the highest, preferring a stationary point among equal values."""
    return max(results, key=lambda newton: newton.at.value + 1e-6 * newton.is_stationary)


def _rough_variance(likelihood: Likelihood, null: Evaluation, level: int) -> float:
    """Estimate the frailty variance from how the groups' events scatter around their expected."""
    events, expected = 1.0 * null.groups.events, null.groups.expected
    if level:
        events, expected = map(likelihood.to_independent_units, (events, expected))
    excess = ((events - expected) ** 2 - events).sum() / (expected**2).sum()
    return float(np.clip(excess, 0.05, 2.0))


def _starts(likelihood: Likelihood) -> Iterator[FloatArray]:
    """Yield start values for the coefficients and the baselines."""
    specification = likelihood.specification
    yield from likelihood.starts(np.zeros(specification.n_coefficients))
    if specification.n_coefficients and not specification.has_multiplier:
        # Without a free multiplier, β and the baseline trade off and may have several maxima.
        cohort, weibull = likelihood.cohort, baseline_named("weibull")
        simple = Specification.for_cohort(cohort, weibull, NoFrailty(), timing=specification.timing)
        fitted = find_maximum(build_likelihood(cohort, simple), None, 50).newton.at
        yield from likelihood.starts(fitted.working[: simple.n_coefficients])
