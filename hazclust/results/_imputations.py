"""Whether fits are of one model and one set of rows, so that they can be pooled."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hazclust._messages import counted, listing, shorten
from hazclust._typing import BoolArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.period_variables import PERIODS
from hazclust.design.recipe import DROPPED_STRATA, TRUE_ZEROS
from hazclust.exceptions import HazClustError
from hazclust.inference.pooled_theta import PROFILE_ALPHA, ThetaScale
from hazclust.results._inference import Inference

ONE_MODEL = "Build one model, and fit model.with_data(frame) for each completed frame."
_SAME_ROWS = (
    "Each imputation must complete the same rows. A subset that depends on an imputed column, or "
    "a column that still has gaps, can make them differ."
)


def _choices(result: Inference) -> dict[str, Any]:
    schema, specification = result._schema, result._fit.specification
    terms = [":".join(text for text, _ in term) for term in schema.recipe.terms]
    return {
        "formula": f"{schema.outcome} ~ {' + '.join(terms) or 1}",
        "strata": schema.strata_name,
        "offset": " + ".join(schema.recipe.offsets) or None,
        "groups": schema.group_name,
        "within": schema.outer_name,
        "id": schema.id_name,
        "baseline": specification.baseline_name,
        "frailty": specification.frailty.name,
        "ties": specification.ties,
        "left_truncation": specification.left_truncation,
        "being weighted": result._fit.weighting is not None,
        "cov_type": result.cov_type,
        "penalty": result._fit.options.penalty,
    }


def _coding(result: Inference) -> dict[str, Any]:
    schema = result._schema
    learnt = {
        k: v
        for k, v in schema.recipe.fitted.items()
        if k not in (DROPPED_STRATA, TRUE_ZEROS, PERIODS)
    }
    return {
        **{f"the levels of {name}": levels for name, levels in schema.factor_levels.items()},
        "the levels of the strata": schema.stratum_labels,
        **{f"the knots, centre or coding of {shorten(text)}": v for text, v in learnt.items()},
        "the coding of the covariates": schema.names,
        "the baseline's knots": [b.knots for b in result._fit.specification.baselines],
    }


def _difference(results: Sequence[Inference], describe: Callable[[Inference], Any]) -> str | None:
    first = describe(results[0])
    for place, own in enumerate(map(describe, results[1:]), 2):
        for what in first | own:
            one, other = first.get(what), own.get(what)
            if one != other and repr(one) != repr(other):  # a constant may be NaN
                shown = " against ".join(shorten(str(value), 100) for value in (one, other))
                return f"Fits 1 and {place} differ in {what}: {shown}."
    return None


def check_one_model(results: Sequence[Inference]) -> None:
    """Refuse fits whose coefficients do not mean the same, or that are of other rows."""
    if found := _difference(results, _choices):
        raise HazClustError(f"{found} Only fits of one model can be pooled. {ONE_MODEL}")
    sizes = _difference(results, lambda r: {"rows": r.nobs, "patients": r.n_patients})
    if sizes:
        raise HazClustError(f"{sizes} {_SAME_ROWS}")
    if found := _difference(results, _coding):
        raise HazClustError(f"{found} So their parameters do not mean the same. {ONE_MODEL}")


def moved_centres(results: Sequence[Inference]) -> str | None:
    """Say so if the baselines are those of different patients, or start from different times."""
    first, *others = (result._fit.specification for result in results)
    if first.changing is None or first.is_cox:
        return None
    for place, own in enumerate(others, 2):
        assert own.changing is not None
        is_moved = first.is_changing & ~np.isclose(own.centre, first.centre, rtol=1e-10, atol=1e-13)
        names = [results[0]._schema.names[j] for j in np.flatnonzero(is_moved)]
        if "log" in own.changing.levels and own.changing.risk_time != first.changing.risk_time:
            names.append("log_time")
        if names:
            return (
                f"Fits 1 and {place} differ in the centres of tvc(), for {listing(names, 3)}, so "
                f"their baselines' parameters do not mean the same. {ONE_MODEL}"
            )
    return None


def matching_rows(first: Cohort, other: Cohort, places: tuple[int, int]) -> IntArray:
    """Find the rows of one fit in another: by label, or else by position.

    Frames cut from one long table of imputations have other labels, in the same order.
    """
    in_order, most = np.arange(len(first.exit)), len(first.exit) // 2
    by_label = in_order
    if not first.index.equals(other.index):
        is_unique = first.index.is_unique and other.index.is_unique
        is_alike = is_unique and first.index.nlevels == other.index.nlevels
        by_label = other.index.get_indexer(first.index) if is_alike else in_order - len(in_order)
    # Some outcomes may be imputed too, but only labels can show that the rows are then the same.
    for rows, allowed in ((by_label, 0), (in_order, 0), (by_label, most)):
        if rows.min() >= 0 and other_outcomes(first, other, rows).sum() <= allowed:
            return rows
    count = int(other_outcomes(first, other, in_order).sum())
    raise HazClustError(
        f"Fits {places[0]} and {places[1]} differ in rows: the outcome is not the same in "
        f"{counted(count)}, and the index does not pair them up. {_SAME_ROWS} Keep the index, or "
        "the order, of the rows."
    )


def other_outcomes(first: Cohort, other: Cohort, rows: IntArray) -> BoolArray:
    """Mark the rows of the first fit whose outcome is not that of their match."""
    # A time that has been through a file may have lost its last digits.
    alike = np.isclose(first.exit, other.exit[rows], rtol=1e-6, atol=0)
    return ~alike | (first.event != other.event[rows])


def other_entries(first: Cohort, other: Cohort, rows: IntArray) -> BoolArray:
    """Do the same for the times of entry."""
    return ~np.isclose(first.entry_or_zero, other.entry_or_zero[rows], rtol=1e-6, atol=0)


def has_other_groups(first: Cohort, other: Cohort, rows: IntArray) -> bool:
    """Say whether the rows are grouped differently, whatever the groups are called."""
    for one, two in ((first.group, other.group[rows]), (first.top_group, other.top_group[rows])):
        sizes = one.max() + 1, two.max() + 1
        if len(np.unique(one.astype(np.int64) * sizes[1] + two)) > min(sizes):
            return True
    return False


def theta_error(result: Inference, scale: ThetaScale, level: int = 0) -> float:
    """Return the standard error of one fit's θ, on the scale on which it is pooled."""
    theta = result._fit.thetas[level]
    if theta == 0:
        return scale.error_at_zero(result._theta_interval(PROFILE_ALPHA, level)[1])
    error = result._estimates.errors()[result._fit.specification.theta_positions[level]]
    return float(error * scale.slope(theta))
