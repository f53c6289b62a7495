"""Cumulative incidence where a cause has the Cox baseline, as a product over its jumps.

At an event time, a cause's hazard rises by ρ, and p = ρ / (1 + cρ) of those at risk have the event.
Under Breslow's rule c is 0. Under Efron's, c is the share of the jump that is not charged to those
who have the event, so the fit itself expects p = ρ − cρp. Survival is the product of the 1 − Σp.
Without covariates p is events over those at risk under either rule, as in Aalen-Johansen.

Of very many jumps, runs of small ones are joined, and count as 1/q equal jumps.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import special

from hazclust._typing import FloatArray
from hazclust.nonparametric.risk_sets import ROUNDING, count_up_to
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictor import Predictor

_NONE_LEFT = 1e-9  # a share of survivors that is zero but for rounding
_INFINITE = 700.0  # a rise in the hazard that stands for infinity


def gains(before: FloatArray, after: FloatArray) -> FloatArray:
    """Return each cause's share of the fall in S between two values of the Λ_k, causes first."""
    rises = after - before
    return np.exp(-before.sum(0)) * special.exprel(-rises.sum(0)) * rises


def slopes_of_gains(before: FloatArray, after: FloatArray) -> FloatArray:
    """Return the slopes of `gains` in `after`, as hazards by incidences by rows."""
    rises = after - before
    rise = rises.sum(0)
    share = special.exprel(-rise)
    bend = np.where(rise > 1e-5, (np.exp(-rise) - share) / rise, rise / 3 - 0.5)
    return np.exp(-before.sum(0)) * (np.eye(len(rises))[..., None] * share + bend * rises)


def product_limit(
    predictors: Sequence[Predictor], edges: FloatArray, times: FloatArray
) -> Iterator[tuple[ValueAndGradient, ValueAndGradient]]:
    """Yield the incidences and −log S at each of the rising times, which are among the edges."""
    jumps = {k: _CauseJumps(each) for k, each in enumerate(predictors) if each.hazards.is_step}
    before = [each.cumulative_hazard(0.0) for each in predictors]
    cumulative = np.zeros((len(predictors), len(before[0].value)))  # with the jumps as hazards
    incidence = cumulative.copy()
    fit_of = np.repeat(range(len(before)), [len(g) for _, g in before])
    of_total = np.zeros((len(fit_of), 1, cumulative.shape[1]))
    of_incidence = np.zeros((len(fit_of), *cumulative.shape))
    wanted = set(times.tolist())
    for lower, upper in pairwise(np.r_[0, edges]):
        if upper > lower:
            after = [each.cumulative_hazard(upper) for each in predictors]
            steps = [new.plus(old, -1.0) for new, old in zip(after, before, strict=True)]
            rises = np.maximum([step.value for step in steps], 0)
            rises, jacobian = _as_hazards(rises, jumps, lower, upper)
            # Only the total so far matters, and leaving it apart keeps the rises' digits.
            surviving, zero = np.exp(-cumulative.sum(0)), np.zeros(cumulative.shape)
            gained = surviving * gains(zero, rises)
            if len(fit_of):
                by_hazard = slopes_of_gains(zero, rises)
                slopes = surviving * np.einsum("ljr,jkr->lkr", jacobian, by_hazard)
                # Where no one is left, the hazard's gradient may have overflowed.
                moves = np.where(surviving > 0, np.concatenate([s.gradient for s in steps]), 0)
                of_incidence += moves[:, None] * slopes[fit_of] - of_total * gained
                of_total[:, 0] += moves * jacobian.sum(1)[fit_of]
            incidence, cumulative, before = incidence + gained, cumulative + rises, after
        if upper in wanted:
            yield (
                ValueAndGradient(np.clip(incidence, 0, 1), of_incidence.copy()),
                ValueAndGradient(cumulative.sum(0)[None], of_total.copy()),
            )


class _CauseJumps:
    """One fit's jumps in the order of time, seen from the rows to predict for."""

    def __init__(self, predictor: Predictor):
        jumps, stratum = predictor.hazards.jumps, predictor.rows.stratum
        order = np.argsort(jumps.times, kind="stable")
        self._n_strata, self._of_row = len(jumps.bounds) - 1, 0 if stratum is None else stratum
        self._stratum, self._times = jumps.strata[order], jumps.times[order]
        self._sizes, self._efron_parts = jumps.sizes[order], jumps.efron_parts[order]
        self._variation = predictor.frailty_variation()
        self._extra_selection = np.zeros(len(self._variation))

    def frailty_factor(self, rise: FloatArray, c: FloatArray, squares: FloatArray) -> FloatArray:
        """Correct a rise that was averaged over frailties as if time were continuous.

        That average lets the frail leave first within the jump, which is so as far as c is 1/2.
        And it lets too few of them leave at earlier jumps; see `select`.
        """
        within = 1 + self._variation * (squares / 2 - c) * rise
        return within / (1 + self._variation * self._extra_selection)

    def select(self, rise: FloatArray, slope: FloatArray) -> None:
        """Note that survival of a jump falls with the frailty `slope` times as fast as exp(−ρ)."""
        self._extra_selection += rise * np.maximum(slope - 1, 0)
        self._extra_selection *= np.exp(-self._variation * rise)

    def _within(self, lower: float, upper: float) -> slice:
        return slice(*count_up_to(self._times, np.array([lower, upper])))

    def shape(self, lower: float, upper: float) -> tuple[FloatArray, FloatArray]:
        """Return each row's c, and the sum of its jumps' squared shares, over (lower, upper]."""
        own = self._within(lower, upper)
        sizes = self._sizes[own] / (self._sizes[own].sum() or 1.0)
        efron = self._efron_parts[own] / (self._sizes[own].sum() or 1.0)
        total, squares, products = (
            np.bincount(self._stratum[own], each, self._n_strata)[self._of_row]
            for each in (sizes, sizes**2, sizes * efron)
        )
        scale = np.where(total > 0, total**2, 1.0)
        return products / scale, squares / scale

    def overlap(self, other: "_CauseJumps", lower: float, upper: float) -> float:
        """Return the sum over (lower, upper] of the products of two causes' shares at one time."""
        own, theirs = self._within(lower, upper), other._within(lower, upper)
        sizes, running = self._sizes[own], np.r_[0, np.cumsum(other._sizes[theirs])]
        at = self._times[own]
        tied = (
            running[count_up_to(other._times[theirs], at)]
            - running[np.searchsorted(other._times[theirs], at * (1 - ROUNDING))]
        )
        return float(sizes @ tied / ((sizes.sum() * running[-1]) or 1.0))


def _as_hazards(
    rises: FloatArray, jumps: dict[int, _CauseJumps], lower: float, upper: float
) -> tuple[FloatArray, FloatArray]:
    """Return the continuous hazards with the effect of the jumps, and their slopes in the rises."""
    stepped = list(jumps)
    shapes = {k: jumps[k].shape(lower, upper) for k in stepped}
    scale = np.array([jumps[k].frailty_factor(rises[k], *shapes[k]) for k in stepped])
    damping = np.array(
        [1 / (1 + shapes[k][0] * rises[k] * f) for k, f in zip(stepped, scale, strict=True)]
    )
    chances = rises[stepped] * scale * damping
    total = chances.sum(0)
    shares = np.where(total > 0, chances / total, 0)
    q = np.zeros(len(total))
    for (i, k), (j, m) in combinations_with_replacement(enumerate(stepped), 2):
        both = shapes[k][1] if k == m else 2 * jumps[k].overlap(jumps[m], lower, upper)
        q += shares[i] * shares[j] * both
    x = q * total
    # A high risk can make the chances add up to more than 1. Then no one is left.
    is_certain, is_small = x > 1 - _NONE_LEFT, x < 1e-5
    factor = np.where(
        is_certain, _INFINITE / total, np.where(is_small, 1 + x / 2, -np.log1p(-x) / x)
    )
    bend = np.where(is_small, q / 2, (np.where(is_certain, 0, 1 / (1 - x)) - factor) / total)
    hazards, jacobian = rises.copy(), np.eye(len(rises))[..., None] + 0 * total
    hazards[stepped] = factor * chances
    own = np.eye(len(stepped))[..., None] * factor + bend * chances
    jacobian[np.ix_(stepped, stepped)] = (scale * damping**2)[:, None] * own
    for i, k in enumerate(stepped):
        jumps[k].select(rises[k], damping[i] ** 2 * own[i].sum(0))
    return hazards, jacobian
