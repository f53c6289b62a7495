"""The keywords of statsmodels' fit(): honoured where they mean something here, else explained."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import Unstated
from hazclust._keywords import is_optimiser
from hazclust._messages import Notes
from hazclust.cohort import Cohort
from hazclust.design.advice.dependence import count_recurrent
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, HazClustError, HazClustWarning, _warn
from hazclust.formula.grouping import group_terms
from hazclust.formula.terms import parse_formula

DEFAULT_COV_TYPE: str = Unstated("nonrobust")
_SANDWICHES = ("cluster", "clustered", "sandwich")
_OVER_ROWS = ("hc0", "hc1", "hc2", "hc3")
# With these values they ask for what fit() does anyway.
_AS_IT_IS = {
    "use_t": (None, False),
    "full_output": (True, False),
    "retall": (False,),
    "callback": (None,),
    "fargs": ((),),
    "skip_hessian": (False,),
    "warn_convergence": (True,),
}


def without_statsmodels_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """Take out those that can be honoured; the rest are for the caller to refuse."""
    rest = {
        name: value
        for name, value in given.items()
        if name != "cov_kwds" and value not in _AS_IT_IS.get(name, ())
    }
    if is_optimiser(rest.get("method")) and (method := rest.pop("method")).lower() != "newton":
        _warn(
            f'method="{method}" has no effect: the same maximum is found by Newton\'s method, with '
            "exact derivatives. Leave it out; start_params and maxiter_inner steer the search.",
            HazClustWarning,
        )
    return rest


def default_cov_type(cohort: Cohort, schema: Schema, has_frailty: bool) -> str:
    """Return "robust" under weights, and without a frailty wherever coxph would be robust."""
    if has_frailty or cohort.weight is not None:
        return "nonrobust" if cohort.weight is None else "robust"
    terms = group_terms(parse_formula(schema.formula)[1], Notes()) if schema.formula else []
    is_asked = any(term.node.is_call("cluster") for term in terms)
    is_due = cohort.person is not None or count_recurrent(cohort, False)
    return "robust" if is_asked or is_due else "nonrobust"


def own_cov_type(
    cov_type: Any, cov_kwds: Any, cohort: Cohort, schema: Schema, has_frailty: bool
) -> Any:
    """Translate ``cov_type="cluster"``, which can only be over the model's own groups."""
    if isinstance(cov_type, Unstated):
        cov_type = default_cov_type(cohort, schema, has_frailty)
    elif cohort.weight is not None and isinstance(cov_type, str) and cov_type == "nonrobust":
        raise HazClustError(
            'With weights=, the standard errors of cov_type="nonrobust" are wrong, so leave '
            "cov_type out. If the weights count repeated rows, give them as freq_weights=."
        )
    name = cov_type.lower() if isinstance(cov_type, str) else None
    if name in _OVER_ROWS:
        raise HazClustError(
            f'cov_type="{cov_type}" takes the rows as independent. Choose one of "nonrobust", '
            '"robust" (the sandwich over the groups, or over the patients if there are none). '
            "With groups, a sandwich over patients needs their identifier as groups=."
        )
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise HazClustError('cov_kwds must be a dict, such as {"groups": data["hospital"]}.')
    if name not in (*_SANDWICHES, "robust"):
        if cov_kwds:
            raise HazClustError('cov_kwds has a meaning only with cov_type="cluster".')
        return cov_type
    options = dict(cov_kwds or {})
    groups = options.pop("groups", None)
    if options:
        raise HazClustError(
            f"cov_kwds takes only groups; got {', '.join(map(str, options))}. The sandwich always "
            "has the factor G/(G − 1) for G groups, and its tests use the normal distribution."
        )
    if groups is not None and not _are_own_groups(groups, cohort, schema):
        own = f"the model's own groups ({schema.outer_name or schema.group_name or 'it has none'})"
        raise HazClustError(
            f'cov_type="{cov_type}" can only be over {own}, and those in cov_kwds differ. To '
            'cluster on them, build the model with them as groups=, and with frailty="none" if '
            "they share no frailty."
        )
    return "robust"


def _are_own_groups(groups: Any, cohort: Cohort, schema: Schema) -> bool:
    has_groups = cohort.group.max() > 0
    if isinstance(groups, str):
        return groups == (
            (schema.outer_name or schema.group_name) if has_groups else schema.id_name
        )
    try:
        codes, labels = pd.factorize(cohort.aligned(groups, 'cov_kwds["groups"]'))
    except DataError as error:
        raise DataError(
            f"{error} Only the rows used count. For the model's own groups, leave cov_kwds out."
        ) from None
    units = cohort.independent_unit if has_groups else cohort.patient_or_row
    n_groups = int(units.max()) + 1
    n_pairs = len(np.unique(codes * n_groups + units))
    return bool((codes >= 0).all()) and n_pairs == len(labels) == n_groups
