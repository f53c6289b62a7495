"""The unpenalised fit, from start values that need no help."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.likelihood import Evaluation, Likelihood, linear_predictor
from hazclust.estimation.newton import Ascent, maximise
from hazclust.estimation.parameters import Specification
from hazclust.estimation.threads import one_thread
from hazclust.exceptions import FitError
from hazclust.families import FollowUp, NoFrailty, baseline_named

_NO_GAIN = 1e-7  # a frailty that adds less log-likelihood than this is at θ = 0


@dataclass(frozen=True)
class Maximum:
    """The maximum-likelihood fit, and the log-likelihood without frailty (NaN if not found)."""

    ascent: Ascent[Evaluation]
    loglike_without_frailty: float


@one_thread()
def find_maximum(likelihood: Likelihood, start: FloatArray | None, maxiter: int) -> Maximum:
    """Fit without frailty, then with it, from every start; `start` is one more."""
    specification = likelihood.specification
    given = [] if start is None else [start]
    if not specification.has_frailty:
        best = _best(_climb(likelihood, [*given, *_starts(likelihood)], maxiter))
        return Maximum(best, best.at.value)

    theta_position = (specification.n_parameters - 1,)
    starts = [np.r_[working, -np.inf] for working in _starts(likelihood)]
    starts += [np.r_[working[:-1], -np.inf] for working in given]
    without = _climb(likelihood, starts, maxiter, theta_position)
    null = _best(without)
    most_events = likelihood.events.max()

    def heads_for_zero(at: Evaluation) -> bool:
        # This near zero the likelihood is linear in θ, so a fit that is no better never will be.
        theta = np.exp(at.working[-1])
        return theta * most_events < 1e-3 and at.value < null.at.value + _NO_GAIN

    def climb_from(starts: Iterable[FloatArray]) -> list[Ascent[Evaluation]]:
        directions = likelihood.directions()
        finite = (at for at in map(likelihood, starts) if at.is_finite)
        found = [maximise(likelihood, at, directions, maxiter, heads_for_zero) for at in finite]
        return [ascent for ascent in found if not heads_for_zero(ascent.at)]

    def with_theta(at: Evaluation, variance: float) -> FloatArray:
        return np.r_[at.working[:-1], np.log(specification.frailty.start(variance))]

    starts = [with_theta(ascent.at, _rough_variance(ascent.at)) for ascent in without]
    interior = climb_from([working for working in given if np.isfinite(working[-1])] + starts)
    if not interior or specification.left_truncation:
        # A maximum at zero, or any under truncation, can hide a higher one further out.
        interior += climb_from([with_theta(null.at, 1.5)])
    # A climb cut short proves nothing about zero, so it stands, and the fit reports it.
    contenders = [a for a in interior if a.at.value > null.at.value + _NO_GAIN]
    contenders = contenders or [a for a in interior if not a.is_stationary] or [null]
    return Maximum(_best(contenders), null.at.value if null.is_stationary else np.nan)


def fixed_at_zero(working: FloatArray) -> tuple[int, ...]:
    """Return the position of θ if it is on the boundary."""
    return (len(working) - 1,) if working[-1] == -np.inf else ()


def _climb(
    likelihood: Likelihood, starts: list[FloatArray], maxiter: int, fixed: tuple[int, ...] = ()
) -> list[Ascent[Evaluation]]:
    finite = [at for at in map(likelihood, starts) if at.is_finite]
    if not finite:
        raise FitError(
            f"The likelihood of the {likelihood.specification.baselines[0].name} baseline is not "
            "finite at any start value. Look for extreme times or offsets, give start_params, or "
            "try another baseline."
        )
    directions = likelihood.directions(fixed)
    return [maximise(likelihood, at, directions, maxiter) for at in finite]


def _best(ascents: list[Ascent[Evaluation]]) -> Ascent[Evaluation]:
    """Return the highest, preferring a stationary point when they are level."""
    return max(ascents, key=lambda ascent: ascent.at.value + 1e-6 * ascent.is_stationary)


def _rough_variance(null: Evaluation) -> float:
    """Estimate the frailty variance from how the groups' events scatter around their exposure."""
    events, exposure = null.posterior.events, null.posterior.exposure
    excess = ((events - exposure) ** 2 - events).sum() / (exposure**2).sum()
    return float(np.clip(excess, 0.05, 2.0))


def _starts(likelihood: Likelihood) -> Iterator[FloatArray]:
    """Yield start values for the coefficients and the baselines."""
    specification = likelihood.specification
    yield from _starts_given(likelihood, np.zeros(specification.n_coefficients))
    if specification.n_coefficients and not specification.baselines[0].multipliers:
        # Without a free multiplier, β and the baseline trade off and may have several maxima.
        weibull = baseline_named("weibull")
        simple = Specification.for_cohort(likelihood.cohort, weibull, NoFrailty(), None, False)
        fitted = find_maximum(Likelihood(likelihood.cohort, simple), None, 50).ascent.at
        yield from _starts_given(likelihood, fitted.working[: simple.n_coefficients])


def _starts_given(likelihood: Likelihood, beta: FloatArray) -> list[FloatArray]:
    cohort, specification = likelihood.cohort, likelihood.specification
    unit = specification.time_unit
    by_stratum = []
    with np.errstate(all="ignore"):
        everyone = FollowUp(
            None if cohort.entry is None else cohort.entry / unit,
            cohort.exit / unit,
            cohort.event,
            np.exp(linear_predictor(cohort.design, cohort.offset, beta)),
        )
        for stratum, baseline in enumerate(specification.working_baselines):
            follow_up = everyone
            if cohort.stratum is not None:
                rows = cohort.stratum == stratum
                columns = {k: v[rows] for k, v in vars(everyone).items() if v is not None}
                follow_up = replace(everyone, **columns)
            by_stratum.append(baseline.starts(follow_up))
    starts = [np.concatenate([beta, *links]) for links in zip(*by_stratum, strict=True)]
    return [start for start in starts if np.isfinite(start).all()]
