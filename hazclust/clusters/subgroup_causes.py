"""What causes subgroups in the scores: the groups, a variable, or an infinite coefficient.

The score is a sum of parts: log û, and each term's share of x'β. So the gap between the mean scores
of two neighbouring subgroups is a sum too, and each valley is judged by the parts of its own gap.
A measurement that is itself multimodal does not count: its subgroups are those one hopes to find.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hazclust._messages import listing
from hazclust._typing import BoolArray, FloatArray
from hazclust.design.fitted_terms import effects_of
from hazclust.estimation.fit import Fit
from hazclust.estimation.fitting import infinite_coefficients
from hazclust.graph.cuts.subgroups import Subgroups, find_subgroups
from hazclust.graph.ranking import Ranking
from hazclust.likelihood.risk import linear_predictor
from hazclust.problem import Problem

_MAX_CATEGORIES = 10  # of a number that counts as a category, such as a stage or a grade
_LARGE_SHARE, _MAJOR_SHARE = 0.25, 0.5  # shares of the gap between two subgroups
# Knowing a variable must remove this share of the errors in guessing a patient's side of a valley.
_MIN_ERROR_REDUCTION = 2 / 3


def explained_subgroups(fit: Fit, problem: Problem, scores: FloatArray) -> Subgroups:
    """Return the subgroups of the scores, with their cause where one is evident.

    The cause is "infinite", "groups" or "variable". The last two end in " in part" if they leave
    some valley unexplained.
    """
    found = find_subgroups(Ranking.of(scores))
    if infinite := infinite_coefficients(fit, problem.likelihood):
        names = listing([fit.names[i] for i in infinite], 2, quote=False)
        return replace(found, cause="infinite", cause_name=names)
    if found.count == 1:
        return found

    subgroup = np.searchsorted(found.positions, scores)
    sizes = np.maximum(np.bincount(subgroup, minlength=found.count), 1)

    def share_of_gaps(part: FloatArray) -> FloatArray:
        own, whole = (np.bincount(subgroup, x, found.count) / sizes for x in (part, scores))
        return np.diff(own) / np.diff(whole)

    if fit.options.with_frailty and fit.groups_differ:
        log_frailty = fit.groups.log_frailty[problem.rows.patients.group]
        removes_valleys = _n_subgroups(scores - log_frailty) < found.count
        # The frailty's share matters too: leaving it out can merely blur true subgroups.
        is_explained = share_of_gaps(log_frailty) > (
            _LARGE_SHARE if removes_valleys else _MAJOR_SHARE
        )
        if is_explained.any():
            cause = "groups" + " in part" * (not is_explained.all())
            name = " and ".join(problem.schema.level_names) or None
            return replace(found, cause=cause, cause_name=name)

    is_explained, variables = np.zeros(found.count - 1, bool), list[str]()
    for sources, part in _candidate_causes(fit, problem):
        for valley in np.flatnonzero(share_of_gaps(part) > _LARGE_SHARE):
            beside = (subgroup == valley) | (subgroup == valley + 1)
            if _separates(part[beside], subgroup[beside] > valley):
                is_explained[valley] = True
                variables += sources
    if not variables:
        return found
    cause = "variable" + " in part" * (not is_explained.all())
    return replace(found, cause=cause, cause_name=" and ".join(dict.fromkeys(variables)))


def _candidate_causes(fit: Fit, problem: Problem) -> Iterator[tuple[tuple[str, ...], FloatArray]]:
    """Yield the parts of the score that are categorical, or that make a measurement multimodal."""
    rows, specification = problem.rows, fit.specification
    beta = fit.working[specification.coefficients] * specification.at_risk_time
    for term in effects_of(problem.schema):
        columns = list(term.columns)
        part = linear_predictor(rows.patients.design[:, columns], None, beta[columns])
        is_category = all(member.levels for member in term.members)
        if is_category or len(np.unique(part)) <= _MAX_CATEGORIES:
            yield term.sources or (term.label,), part
        elif term.is_curve and len(term.sources) == 1 and _n_subgroups(part) > 1:
            column = rows.variables.get(term.sources[0])
            if column is not None and column.dtype.kind in "fiu":
                values = column.to_numpy(float)[rows.first_rows]
                if (
                    np.isfinite(values).all()
                    and _n_subgroups(values * part.std() / values.std()) == 1
                ):
                    yield term.sources, part
    offset = rows.patients.offset
    if offset is not None and len(np.unique(offset)) <= _MAX_CATEGORIES:
        yield ("the offset",), offset


def _separates(part: FloatArray, is_above: BoolArray) -> bool:
    """Say whether one cut of this part of the score tells the two sides of a valley apart."""
    value = np.unique(part, return_inverse=True)[1]
    above, below = np.bincount(value, is_above), np.bincount(value, ~is_above)
    errors = np.cumsum(above) + below.sum() - np.cumsum(below)
    return bool(errors.min() < (1 - _MIN_ERROR_REDUCTION) * min(above.sum(), below.sum()))


def _n_subgroups(scores: FloatArray) -> int:
    return find_subgroups(Ranking.of(scores)).count
