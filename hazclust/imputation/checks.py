"""Whether fits are of one model and one set of rows, so that they can be pooled."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import counted, listing, shorten
from hazclust._typing import BoolArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.advice.period_variables import PERIODS, TIME_VARYING
from hazclust.design.encoding import DROPPED_STRATA, EVENTLESS_STRATA, TRUE_ZEROS
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.problem import Problem

ONE_MODEL = "Build one model, and fit model.with_data(frame) for each completed frame."
_SAME_ROWS = (
    "Each imputation must complete the same rows. A column that still has gaps can make them "
    "differ. To choose rows by an imputed column, give every fit the same condition as subset=."
)


class Imputation(NamedTuple):
    """The fit to one completed frame."""

    fit: Fit
    problem: Problem
    theta_interval: Callable[[float, int], tuple[float, float]]  # by profile, given alpha and level

    @property
    def schema(self) -> Schema:
        return self.problem.schema


def _choices(each: Imputation) -> dict[str, Any]:
    schema, specification = each.schema, each.fit.specification
    terms = [":".join(text for text, _ in term) for term in schema.encoding.terms]
    return {
        "formula": f"{schema.outcome} ~ {' + '.join(terms) or 1}",
        "strata": schema.strata_name,
        "offset": " + ".join(schema.encoding.offsets) or None,
        "groups": schema.group_name,
        "within": schema.outer_name,
        "id": schema.id_name,
        "baseline": specification.baseline_name,
        "frailty": specification.frailty.name,
        "ties": specification.ties,
        "left_truncation": specification.left_truncation,
        "being weighted": each.fit.weighting is not None,
        "cov_type": each.fit.options.cov_type,
        "penalty": each.fit.options.penalty,
    }


def _coding(each: Imputation) -> dict[str, Any]:
    schema = each.schema
    by_fit = (DROPPED_STRATA, EVENTLESS_STRATA, TRUE_ZEROS, PERIODS, TIME_VARYING)
    learnt = {k: v for k, v in schema.encoding.fitted.items() if k not in by_fit}
    return {
        **{f"the levels of {name}": levels for name, levels in schema.factor_levels.items()},
        "the levels of the strata": schema.stratum_labels,
        **{f"the knots, centre or coding of {shorten(text)}": v for text, v in learnt.items()},
        "the coding of the covariates": schema.names,
        "the baseline's knots": [b.knots for b in each.fit.specification.baselines],
        "the parameters, of which a stratum without events has none": each.fit.names,
    }


def _difference(
    imputations: Sequence[Imputation], describe: Callable[[Imputation], Any]
) -> str | None:
    first = describe(imputations[0])
    for place, own in enumerate(map(describe, imputations[1:]), 2):
        for what in first | own:
            one, other = first.get(what), own.get(what)
            if one != other and repr(one) != repr(other):  # a constant may be NaN
                shown = " against ".join(shorten(str(value), 100) for value in (one, other))
                return f"Fits 1 and {place} differ in {what}: {shown}."
    return None


def subset_may_differ(imputations: Sequence[Imputation]) -> bool:
    """Tell fits that share a subset, which can choose other rows in each imputation."""
    rules = set()
    for each in imputations:
        data_options = each.schema.data_options
        if data_options is None or (
            data_options.subset is None and not data_options.has_listed_subset
        ):
            return False
        constants = {
            k: v for k, v in data_options.fitted.items() if isinstance(v, dict)
        }  # context=
        rules.add((data_options.subset, repr(constants)))
    # Where it chose as many rows in each, any difference in size comes from gaps.
    chosen = {each.fit.n_rows + each.schema.n_dropped for each in imputations}
    return len(rules) == 1 and (
        len(chosen) > 1 or len({each.fit.n_rows for each in imputations}) == 1
    )


def check_one_model(imputations: Sequence[Imputation]) -> None:
    """Refuse fits whose coefficients do not mean the same, or that are of other rows."""
    if found := _difference(imputations, _choices):
        raise HazClustError(f"{found} Only fits of one model can be pooled. {ONE_MODEL}")
    sizes = _difference(imputations, lambda r: {"rows": r.fit.n_rows, "patients": r.fit.n_patients})
    if sizes and not subset_may_differ(imputations):
        raise HazClustError(f"{sizes} {_SAME_ROWS}")
    if found := _difference(imputations, _coding):
        raise HazClustError(f"{found} So their parameters do not mean the same. {ONE_MODEL}")


def moved_centres(imputations: Sequence[Imputation]) -> str | None:
    """Say so if the baselines are those of different patients, or start from different times."""
    first, *others = (each.fit.specification for each in imputations)
    if first.time_varying is None or first.is_cox:
        return None
    for place, own in enumerate(others, 2):
        assert own.time_varying is not None
        is_moved = first.is_time_varying & ~np.isclose(
            own.centre, first.centre, rtol=1e-10, atol=1e-13
        )
        names = [imputations[0].schema.names[j] for j in np.flatnonzero(is_moved)]
        if (
            "log" in own.time_varying.levels
            and own.time_varying.risk_time != first.time_varying.risk_time
        ):
            names.append("log_time")
        if names:
            return (
                f"Fits 1 and {place} differ in the centres of tvc(), for {listing(names, 3)}, so "
                f"their baselines' parameters do not mean the same. {ONE_MODEL}"
            )
    return None


def matching_rows(
    first: Cohort, other: Cohort, places: tuple[int, int], may_differ: bool = False
) -> IntArray:
    """Find the rows of one fit in another: by label, or else by position.

    Frames cut from one long table of imputations have other labels, in the same order. If the
    rows may differ, -1 marks those that the other fit lacks.
    """
    in_order, is_as_long = np.arange(len(first.exit)), len(first.exit) == len(other.exit)
    by_label = in_order if first.index.equals(other.index) else _by_label(first.index, other.index)
    n_shared = int((by_label >= 0).sum())
    is_labelled = n_shared > 0 if may_differ else n_shared == len(in_order)
    n_unlike = other_outcomes(first, other, by_label).sum()
    if is_labelled and not n_unlike:
        return by_label
    if is_as_long and not other_outcomes(first, other, in_order).any():
        return in_order
    # Some outcomes may be imputed too, but only labels can show that the rows are then the same.
    if (is_labelled or may_differ) and n_unlike <= n_shared // 2:
        return by_label
    count = int(n_unlike if may_differ else other_outcomes(first, other, in_order).sum())
    raise HazClustError(
        f"Fits {places[0]} and {places[1]} differ in rows: the outcome is not the same in "
        f"{counted(count)}, and the index does not pair them up. {_SAME_ROWS} Keep the index, or "
        "the order, of the rows."
    )


def _by_label(first: pd.Index, other: pd.Index) -> IntArray:
    """Pair rows by their label and, where that is repeated, by their order."""
    codes = pd.factorize(first.to_flat_index().append(other.to_flat_index()))[0]
    keys = []
    for own in np.split(codes, [len(first)]):
        repeat = pd.Series(own).groupby(own).cumcount().to_numpy()
        keys.append(pd.Index(repeat * (len(codes) + 1) + own))
    rows: IntArray = keys[1].get_indexer(keys[0])
    return rows


def other_outcomes(first: Cohort, other: Cohort, rows: IntArray) -> BoolArray:
    """Mark the rows of the first fit whose outcome is not that of their match."""
    # A time that has been through a file may have lost its last digits.
    alike = np.isclose(first.exit, other.exit[rows], rtol=1e-6, atol=0)
    return (rows >= 0) & (~alike | (first.event != other.event[rows]))


def other_entries(first: Cohort, other: Cohort, rows: IntArray) -> BoolArray:
    """Do the same for the times of entry."""
    alike = np.isclose(first.entry_or_zero, other.entry_or_zero[rows], rtol=1e-6, atol=0)
    return (rows >= 0) & ~alike


def has_other_groups(first: Cohort, other: Cohort, rows: IntArray) -> bool:
    """Say whether the rows are grouped differently, whatever the groups are called."""
    for own, theirs in (
        (first.group, other.group),
        (first.independent_unit, other.independent_unit),
    ):
        one, two = own[rows >= 0].astype(np.int64), theirs[rows[rows >= 0]]
        n_pairs = len(np.unique(one * (theirs.max() + 1) + two))
        if n_pairs > min(len(np.unique(one)), len(np.unique(two))):
            return True
    return False
