"""Whether fits are of one model and one set of rows, so that they can be pooled."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hazclust._messages import counted, listing, shorten
from hazclust.cohort import Cohort
from hazclust.design.advice.period_variables import PERIODS, TIME_VARYING
from hazclust.design.encoding import DROPPED_STRATA, EVENTLESS_STRATA, TRUE_ZEROS
from hazclust.design.rows.matching import Match, matching_rows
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
    constants = {k: v for k, v in schema.encoding.fitted.items() if k not in by_fit}
    return {
        **{f"the levels of {name}": levels for name, levels in schema.factor_levels.items()},
        "the levels of the strata": schema.stratum_labels,
        **{f"the knots, centre or coding of {shorten(text)}": v for text, v in constants.items()},
        "the coding of the covariates": schema.names,
        "the baseline's knots": [b.knots for b in each.fit.specification.baselines],
        "the parameters, of which a stratum without events has none": each.fit.names,
    }


def _difference(
    imputations: Sequence[Imputation], describe: Callable[[Imputation], Any]
) -> str | None:
    first = describe(imputations[0])
    for number, own in enumerate(map(describe, imputations[1:]), 2):
        for what in first | own:
            one, other = first.get(what), own.get(what)
            if one != other and repr(one) != repr(other):  # a constant may be NaN
                shown = " against ".join(shorten(str(value), 100) for value in (one, other))
                return f"Fits 1 and {number} differ in {what}: {shown}."
    return None


def subset_may_differ(imputations: Sequence[Imputation]) -> bool:
    """Say whether the fits share a subset, which can choose other rows in each imputation."""
    rules = set()
    for each in imputations:
        options = each.schema.data_options
        if options is None or (options.subset is None and not options.has_listed_subset):
            return False
        from_context = {k: v for k, v in options.fitted.items() if isinstance(v, dict)}
        rules.add((options.subset, repr(from_context)))
    # If it chose equally many rows in each, any difference in size comes from missing values.
    chosen = {each.fit.n_rows + each.schema.n_dropped for each in imputations}
    used = {each.fit.n_rows for each in imputations}
    return len(rules) == 1 and (len(chosen) > 1 or len(used) == 1)


def check_one_model(imputations: Sequence[Imputation]) -> None:
    """Refuse fits whose coefficients do not mean the same, or that are of other rows."""
    if found := _difference(imputations, _choices):
        raise HazClustError(f"{found} Only fits of one model can be pooled. {ONE_MODEL}")
    sizes = _difference(imputations, lambda r: {"rows": r.fit.n_rows, "patients": r.fit.n_patients})
    if sizes and not subset_may_differ(imputations):
        raise HazClustError(f"{sizes} {_SAME_ROWS}")
    if found := _difference(imputations, _coding):
        raise HazClustError(f"{found} So their parameters do not mean the same. {ONE_MODEL}")


def different_centres(imputations: Sequence[Imputation]) -> str | None:
    """Say so if the baselines are those of different patients, or start from different times."""
    first, *others = (each.fit.specification for each in imputations)
    if first.time_varying is None or first.is_cox:
        return None
    for number, own in enumerate(others, 2):
        assert own.time_varying is not None
        is_apart = ~np.isclose(own.centre, first.centre, rtol=1e-10, atol=1e-13)
        names = list(compress(imputations[0].schema.names, first.is_time_varying & is_apart))
        has_log = "log" in own.time_varying.baseline_terms
        if has_log and own.time_varying.risk_time != first.time_varying.risk_time:
            names.append("log_time")
        if names:
            return (
                f"Fits 1 and {number} differ in the centres of tvc(), for {listing(names, 3)}, so "
                f"their baselines' parameters do not mean the same. {ONE_MODEL}"
            )
    return None


def paired_rows(first: Cohort, other: Cohort, numbers: tuple[int, int], may_differ: bool) -> Match:
    """Find the rows of one fit in another, or refuse the two fits, which have these numbers."""
    match = matching_rows(first, other, times_may_be_imputed=True, rows_may_differ=may_differ)
    if not match.is_same:
        raise HazClustError(
            f"Fits {numbers[0]} and {numbers[1]} differ in rows: the outcome is not the same in "
            f"{counted(int(match.other_outcome.sum()))}, and the index does not pair them up. "
            f"{_SAME_ROWS} Keep the index, or the order, of the rows."
        )
    return match
