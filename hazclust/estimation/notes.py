"""Notes on the maximum and the standard errors. Estimation returns notes and never warns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hazclust._numerics.newton import NewtonResult
from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.log_slopes import distorted_slopes
from hazclust.estimation.options import Options
from hazclust.exceptions import ConvergenceWarning, DataWarning, PenaltyWarning
from hazclust.likelihood.base import Evaluation, Likelihood
from hazclust.likelihood.cox.likelihood import CoxLikelihood
from hazclust.likelihood.expected import is_steep_at_zero
from hazclust.likelihood.parameters import Specification

_FEW_GROUPS_FOR_SANDWICH = 20
_DRIFT_LEVEL = 0.01  # of the test that the frailties have the mean of their distribution
_IS_INFINITE = " is infinite:"  # saved notes are searched for these words, so they must not change
_BLAME_TRUNCATION = (
    "The likely cause is left_truncation=True, which takes a group to be seen only if all its "
    "members lived to entry. For patients who enter one by one, as in hospitals, leave it out"
)


class Note(NamedTuple):
    """A sentence for the summary. With a category it is also a warning."""

    text: str
    category: type[Warning] | None = None

    @property
    def is_failure(self) -> bool:
        return self.category is ConvergenceWarning


def about_maximum(
    likelihood: Likelihood, newton: NewtonResult, names: Sequence[str], options: Options
) -> Iterator[Note]:
    """Say whether the likelihood's maximum was found, and if not, why."""
    specification = likelihood.specification
    p = specification.n_coefficients
    moving = still_moving(likelihood, newton)
    listed = ", ".join(names[i] for i in moving[:6])
    remedy = "Try another baseline or frailty, or fewer terms"
    if not specification.has_multiplier:
        remedy += " (this baseline also depends on where the covariates have their zero)"
    in_baseline = np.isin(moving, np.r_[specification.baseline_block])
    if len(specification.baselines) > 1 and in_baseline.any():
        remedy = (
            "A stratum with few events cannot carry a baseline of its own: merge it with another, "
            'or use baseline="cox"'
        )
    if specification.left_truncation:
        remedy = _BLAME_TRUNCATION
    if not newton.is_stationary and _has_lost_precision(likelihood, newton.at):
        remedy = (
            "Some rows that enter late have a risk so far above the others' that rounding swamps "
            "the sums. Look for an extreme covariate or offset, or an infinite coefficient"
        )

    if _is_flat_in_intercept(likelihood, newton.at):
        yield Note(
            "The likelihood has no maximum: it stays flat as the baseline hazard grows and the "
            f"frailties shrink toward zero. {remedy}.",
            ConvergenceWarning,
        )
    elif not newton.is_stationary:
        if newton.iterations >= options.maxiter_inner:
            cause = f"within maxiter_inner={options.maxiter_inner} steps"
            remedy += ", or raise maxiter_inner"
        else:
            cause = "because no step improves it further"
        still = f"; still moving: {listed}" if listed else ""
        text = f"The likelihood's maximum was not reached {cause}{still}. {remedy}."
        yield Note(text, ConvergenceWarning)
    elif len(moving) and not _only_coefficients_diverge(specification, moving):
        yield Note(
            f"The likelihood has no maximum: it keeps rising toward the edge of the range of "
            f"{listed}. {remedy}.",
            ConvergenceWarning,
        )
    elif len(moving):
        coefficients = ", ".join(names[i] for i in moving[moving < p][:6])
        yield Note(
            f"The coefficient of {coefficients}{_IS_INFINITE} a level without events, or a "
            "covariate that sorts the events perfectly. Do not report its estimate, interval or "
            "Wald test; merge levels or drop the term.",
            DataWarning,
        )
    elif "log" in specification.timing and not specification.is_cox:
        yield from _about_log_slopes(likelihood, newton.at, names)


def named_as_infinite(notes: Sequence[Note], names: Sequence[str]) -> list[int]:
    """Read infinite coefficients from their note, for older files that hold no other record."""
    parts = (note.text.partition(_IS_INFINITE) for note in notes)
    listed = "".join(f"{text}," for text, found, _ in parts if found)
    return [j for j, name in enumerate(names) if f" {name}," in listed]


def _about_log_slopes(
    likelihood: Likelihood, at: Evaluation, names: Sequence[str]
) -> Iterator[Note]:
    """Warn of slopes in log t that owe much to the shape of the baseline."""
    if distorted := distorted_slopes(likelihood, at):
        listed = "; ".join(
            f"{names[i]} is {at.working[i]:.3g}, against about {free:.2g}"
            for i, free in list(distorted.items())[:6]
        )
        yield Note(
            f"The shape of the {likelihood.specification.baseline_name} baseline distorts the "
            f'effect in log t: {listed} with a free baseline. Use baseline="cox", a spline with '
            "more knots, or tvc(x, cuts=...).",
            DataWarning,
        )


def _has_lost_precision(likelihood: Likelihood, at: Evaluation) -> bool:
    if not isinstance(likelihood, CoxLikelihood):
        return False
    with np.errstate(all="ignore"):
        return likelihood.risk_table(at.working).cancellation() > 1e9


def still_moving(likelihood: Likelihood, newton: NewtonResult) -> IntArray:
    """Return the parameters that another step would move, as it does those without a maximum."""
    p = likelihood.specification.n_coefficients
    effect = np.abs(newton.next_step)
    if p and effect[:p].any():
        effect[:p] *= np.ptp(likelihood.cohort.design, axis=0) / 10
    return np.flatnonzero(effect > 0.01)


def _is_flat_in_intercept(likelihood: Likelihood, at: Evaluation) -> bool:
    """Probe the plateau of a truncated likelihood, where Newton's step is only rounding error."""
    specification = likelihood.specification
    if not (specification.left_truncation and specification.multipliers):
        return False
    higher = at.working.copy()
    higher[specification.multipliers] += 3
    return likelihood(higher).value > at.value - 1e-3


def _only_coefficients_diverge(specification: Specification, moving: IntArray) -> bool:
    """Say whether only coefficients diverge, with the multipliers that make up for centring."""
    others = {int(i) for i in moving if i >= specification.n_coefficients}
    intercepts = {*specification.multipliers, *np.r_[specification.baseline_terms]}
    return len(others) < len(moving) and others <= intercepts


def about_scale(
    specification: Specification, link: FloatArray, names: Sequence[str]
) -> Iterator[Note]:
    """Note a baseline parameter whose square overflows a float; warn if the value does too."""
    extreme = specification.positive & np.isfinite(link) & (np.abs(link) > 340)
    if extreme.any():
        first = int(np.argmax(extreme))
        yield Note(
            f"{names[first]} is exp({link[first]:.0f}), too extreme for ordinary arithmetic, "
            "because a covariate or the time is far from zero. Hazard ratios, clusters and "
            "predictions are unaffected. Centre the covariate, as in I(year - 2020).",
            DataWarning if np.abs(link[extreme]).max() > 700 else None,
        )


def about_sandwich(n_groups: int, n_parameters: int, is_weighted: bool) -> Iterator[Note]:
    """Warn when there are too few groups for robust standard errors."""
    if n_groups < _FEW_GROUPS_FOR_SANDWICH or n_groups <= n_parameters:
        check = "bootstrap()" if is_weighted else 'cov_type="nonrobust"'
        yield Note(
            f"Robust standard errors from {n_groups} groups for {n_parameters} parameters tend to "
            f"be too small. Compare them with those of {check}.",
            DataWarning,
        )


def about_frailty_level(likelihood: Likelihood, at: Evaluation) -> Iterator[Note]:
    """Warn when the frailties stand in for a multiplier that the baseline lacks.

    Each group's slope in such a multiplier has mean zero if none is needed, so a t-test over the
    groups finds it, however far the drift has inflated θ.
    """
    specification, log_frailty = likelihood.specification, at.groups.log_frailty
    if specification.has_multiplier or not specification.groups_differ_at(at.working):
        return
    slopes, level = likelihood.intercept_scores(at), float(log_frailty.mean())
    t = abs(slopes.mean()) * np.sqrt(len(slopes)) / max(slopes.std(ddof=1), 1e-300)
    is_rejected = 2 * special.stdtr(len(slopes) - 1, -t) < _DRIFT_LEVEL
    # With a handful of groups the test cannot reject even a gross drift.
    if is_rejected or abs(level) > max(1, 2 * log_frailty.std()):
        yield Note(
            f"The frailties lie around exp({level:.2f}), not around 1: they make up for the level "
            f"of the {specification.baseline_name} baseline. So theta does not measure how "
            "the groups differ, and predictions for new groups and standardised results are "
            'biased. Use a baseline such as "weibull" or "spline".',
            DataWarning,
        )


def about_truncation(likelihood: Likelihood, at: Evaluation) -> Iterator[Note]:
    """Say when hardly any group could have lived to entry whole, as truncation supposes."""
    if np.median(likelihood.expected_before_entry(at.working)) > 20:
        yield Note(
            "By this fit, hardly any group of these sizes would live to entry without an event, "
            "and conditioning on that distorts theta. Unless whole groups were selected in that "
            "way, leave out left_truncation=True."
        )


def about_log_time(likelihood: Likelihood, at: Evaluation) -> Iterator[Note]:
    """Warn when an effect in log t is held back by the patients at its extreme."""
    cohort, specification = likelihood.cohort, likelihood.specification
    from_zero = specification.left_truncation | (cohort.entry_or_zero == 0)
    if (is_steep_at_zero(specification, at.working, cohort) & from_zero).any():
        yield Note(
            "Under the effect in log t, some patients' hazard rises almost as 1/t toward time "
            "zero. It cannot rise faster, so these few patients hold the slope back. Use "
            "tvc(x, cuts=...), or the Cox baseline.",
            DataWarning,
        )


def no_standard_errors(flattest: str) -> Note:
    """Say that the information cannot be inverted, naming the parameter most at fault."""
    return Note(
        "There are no standard errors, because the likelihood is flat or has no maximum in the "
        f"direction of {flattest}. Try another baseline or frailty, or fewer terms.",
        ConvergenceWarning,
    )


BORROWED_STANDARD_ERRORS = Note(
    "The penalty moved the estimate to where the likelihood is not concave, so the standard "
    "errors are those of the unpenalised fit. Lower the penalty.",
    PenaltyWarning,
)
