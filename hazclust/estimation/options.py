"""The arguments of a fit, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from hazclust._arguments import check_choice, check_count
from hazclust.exceptions import HazClustError, HazClustWarning, LimitError, _warn
from hazclust.graph.memory import check_graph_size
from hazclust.graph.solvers import SOLVERS

MAX_CLUSTERS = 50
# cluster_on is not among them, since subgroups() reads it at any penalty.
_OF_THE_LOOP = (
    *("n_clusters", "n_neighbors", "solver", "lambda0"),
    *("tol_similarity", "tol_loglike", "maxiter"),
)


@dataclass(frozen=True)
class Options:
    """The plain-valued arguments of `HazClustModel.fit`."""

    n_clusters: int | str = "auto"
    n_neighbors: int | None = None
    penalty: float = 1e-3
    solver: str = "partition"
    lambda0: float = 1000.0
    tol_similarity: float = 1e-4
    tol_loglike: float = 1e-3
    maxiter: int = 500
    maxiter_inner: int = 500
    cov_type: str = "nonrobust"
    cluster_on: str = "risk"

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)
        check_choice("cov_type", self.cov_type, ("nonrobust", "robust"))
        check_choice("cluster_on", self.cluster_on, ("risk", "patient"))
        for name in ("maxiter", "maxiter_inner"):
            self._keep(name, check_count(name, getattr(self, name)))
        if self.n_neighbors is not None:
            self._keep("n_neighbors", check_count("n_neighbors", self.n_neighbors))
        if not (isinstance(self.n_clusters, str) and self.n_clusters == "auto"):
            count = check_count("n_clusters", self.n_clusters, also='"auto"')
            if count > MAX_CLUSTERS:
                raise LimitError(
                    f"n_clusters={self.n_clusters} is past the limit of {MAX_CLUSTERS}. Ask for "
                    "fewer, or use result.risk_score itself."
                )
            self._keep("n_clusters", count)
        for name in ("penalty", "lambda0", "tol_similarity", "tol_loglike"):
            value = getattr(self, name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and 0 <= value < np.inf) or (value == 0 and name != "penalty"):
                allowed = "zero or positive" if name == "penalty" else "positive"
                raise HazClustError(f"{name} must be one {allowed} number; got {value!r}.")
            self._keep(name, float(value))

    @property
    def with_frailty(self) -> bool:
        """Whether the score that is clustered holds log û."""
        return self.cluster_on == "risk"

    def compares_graphs(self, n_patients: int) -> bool:
        """Say whether the change in S can matter: rows sum to one, so it is at most 2/N."""
        return self.tol_similarity <= 2 / n_patients

    def check_graph_size(self, n_patients: int, n_neighbors: int) -> None:
        """Refuse a graph that is too large, if the fit would have to store it."""
        is_spectral = SOLVERS[self.solver].stores_graph
        if is_spectral or self.compares_graphs(n_patients):
            check_graph_size(n_patients, n_neighbors, is_spectral)

    def warn_of_ignored(self, has_similarity0: bool = False) -> None:
        """Warn of the arguments that the user set and this fit does not read."""
        given = [name for name in _OF_THE_LOOP if getattr(self, name) != getattr(Options, name)]
        if self.penalty == 0:
            ignored = given + ["similarity0"] * has_similarity0
            cause = "penalty=0 fits no clusters"
            remedy = "For clusters, leave out penalty=0."
            remedy += " The limit on Newton's steps is maxiter_inner." * ("maxiter" in given)
        else:
            ignored = ["lambda0"] * ("lambda0" in given and self.solver != "spectral")
            cause = f"The {self.solver} solver has no lambda"
            remedy = 'Leave it out, or use solver="spectral".'
        if ignored:
            verb = "has" if len(ignored) == 1 else "have"
            _warn(f"{cause}, so {', '.join(ignored)} {verb} no effect. {remedy}", HazClustWarning)

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


def check_similarity(matrix: Any, n_patients: int) -> sparse.csr_array:
    """Return the user's first similarity matrix as a sparse copy."""
    if np.shape(matrix) != (n_patients, n_patients):
        raise HazClustError(
            f"similarity0 must have a row and a column for each of the {n_patients:,} rows used "
            f"(after missing rows are dropped); its shape is {np.shape(matrix)}."
        )
    similarity = sparse.csr_array(matrix, dtype=float, copy=True)
    if not (similarity.data >= 0).all():
        raise HazClustError("similarity0 holds probabilities: none may be negative or missing.")
    totals = similarity @ np.ones(n_patients)
    wrong = np.flatnonzero(np.abs(totals - 1) > 1e-6)
    if len(wrong):
        raise HazClustError(
            f"Each row of similarity0 must sum to 1, but {len(wrong):,} do not: row {wrong[0]} "
            f"sums to {totals[wrong[0]]:g}. Divide each row by its sum."
        )
    similarity.data /= np.repeat(totals, np.diff(similarity.indptr))
    return similarity
