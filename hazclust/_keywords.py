"""The keywords of public methods: packed if known, and refused with advice if not."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from hazclust._messages import closest

THE_MODEL = "the model: HazClustModel() or from_formula()"
_Record = TypeVar("_Record")
_Method = TypeVar("_Method", bound=Callable[..., object])
_HOME: dict[str, str] = {}  # each keyword of the model or of fit() -> which of them takes it

# Our keywords' names in parfm, the authors' R code, coxph, streg, statsmodels and scikit-learn.
_NAMES_ELSEWHERE = {
    "data": "exog newdata",
    "which": "type",
    "groups": "cluster shared group cluster_col random",
    "within": "outer nested nested_in subcluster",
    "id": "id_col ids subject patient",
    "weights": "weight weights_col sample_weight pweight pweights var_weights",
    "freq_weights": "fweight fweights freq frequency",
    "baseline": "dist distribution basehaz hazard family",
    "frailty": "frailty_dist rand_dist",
    "strata": "stratum stratify",
    "missing": "na_action na_rm dropna",
    "subset": "if where",
    "context": "eval_env env environment",
    "n_clusters": "c clusters nclusters n_components",
    "n_neighbors": "k neighbors neighbours n_neighbours knn",
    "penalty": "gammapar gamma penalizer alpha",
    "similarity0": "s0 s",
    "lambda0": "lambda lambda_ lambdapar",
    "tol_similarity": "tols",
    "tol_loglike": "tolll tol eps",
    "maxiter": "maxit max_iter iter_max iterate",
    "maxiter_inner": "maxitparfm",
    "start_params": "inip inifpar init start initial_point",
    "solver": "method optimizer",
    "cov_type": "robust vce",
    "disp": "verbose trace showtime show_progress",
}
_OUR_NAME = {other: ours for ours, others in _NAMES_ELSEWHERE.items() for other in others.split()}

_NOT_OFFERED = {
    "entry entry_col enter": "Give entry times in the outcome: Surv(entry, exit, status).",
    "status event event_col duration_col failure": "Give it in the outcome: Surv(time, status).",
    "use_t": (
        "Tests and intervals use the normal distribution, as a likelihood has no residual degrees "
        'of freedom. For small samples, see hazard_ratios(method="profile").'
    ),
    "cov_kwds": 'cov_type="robust" is the sandwich over the groups of the model.',
    "retall callback full_output": "Each iteration is in result.history; disp=True prints them.",
    "skip_hessian optim_hessian": "The Hessian is exact, and every fit needs it.",
    "warn_convergence": "To silence the warning, filter hazclust.exceptions.ConvergenceWarning.",
    "gtol xtol ftol pgtol factr": "The tolerances are tol_loglike and tol_similarity.",
    "maxfun": "The limits are maxiter and maxiter_inner.",
    "exposure": "Give the logarithm of the exposure as offset=.",
}
_REASON = {name: reason for names, reason in _NOT_OFFERED.items() for name in names.split()}
_OPTIMISERS = (
    *("newton", "bfgs", "lbfgs", "l-bfgs-b", "nm", "nelder-mead", "cg", "ncg", "powell"),
    *("basinhopping", "minimize", "nlminb", "nlm"),
)


def keywords_belong_to(home: str) -> Callable[[_Method], _Method]:
    """Record a method's optional arguments, so that other methods can say where they belong."""

    def record(method: _Method) -> _Method:
        parameters = inspect.signature(method).parameters.values()
        _HOME.update({p.name: home for p in parameters if p.default is not p.empty})
        return method

    return record


def packed(record: type[_Record], arguments: Mapping[str, object]) -> _Record:
    """Build a dataclass from those of a method's arguments that have the names of its fields."""
    names = inspect.get_annotations(record)
    return record(**{name: arguments[name] for name in names if name in arguments})


def is_optimiser(method: object) -> bool:
    """Tell whether ``method`` names an optimiser of statsmodels or of R."""
    return isinstance(method, str) and method.lower() in _OPTIMISERS


def reject_unknown_keywords(
    caller: str, given: Mapping[str, object], allowed: Iterable[str]
) -> None:
    """Raise a TypeError, with advice, if ``given`` has a key that is not in ``allowed``."""
    accepted = list(allowed)
    call = caller if caller.endswith(")") else f"{caller}()"
    problems = [
        f"{call} got an unexpected keyword argument {name!r}. {_advice(name, value, accepted)}"
        for name, value in given.items()
        if name not in accepted
    ]
    if problems:
        raise TypeError("\n".join(problems))


def reject_beyond_signature(
    unknown: Mapping[str, object], caller: str, function: Callable[..., object]
) -> None:
    """Do the same for what a method's ``**unknown`` has caught, given the method."""
    if unknown:
        names = [name for name in inspect.signature(function).parameters if name != "self"]
        reject_unknown_keywords(caller, unknown, names[:-1])


def _advice(name: str, value: object, accepted: list[str]) -> str:
    key = name.casefold().replace(".", "_")
    if key in ("method", "optimizer") and is_optimiser(value):
        return "The likelihood is always maximised by Newton's method, so leave it out."
    if key == "method" and str(value).lower() in ("efron", "breslow", "exact"):
        key = "ties"
    if key in _REASON:
        return _REASON[key]
    ours = list(_HOME)
    meant = key if key in (*accepted, *ours) else _OUR_NAME.get(key)
    if meant not in accepted and meant != key:
        near = closest(key, accepted)
        # A caller that takes none of our keywords is better served by its own closest name.
        if meant is None or (near and set(accepted).isdisjoint(ours)):
            meant = near or closest(key, ours) or _OUR_NAME.get(closest(key, [*_OUR_NAME]) or "")
    if meant is None:
        return f"It takes: {', '.join(accepted)}." if accepted else "It takes no more keywords."
    if meant in accepted:
        return f"Did you mean {meant!r}?"
    home = _HOME.get(meant, THE_MODEL)
    if meant == name:
        return f"{meant!r} belongs to {home}."
    return f"Did you mean {meant!r}? It belongs to {home}."
