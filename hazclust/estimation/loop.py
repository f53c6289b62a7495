"""The alternating loop: the parameters given S, then F and S given the parameters.

It is the paper's block descent on its objective (8), with ℓ the marginal log-likelihood (2) of the
hazard (1), η = x'β + log û with û from (3), and d_ij = (η_i − η_j)² as in (6):

    minimise  −ℓ(ψ, β, θ) + γ [Σ_ij (d_ij s_ij + μ s_ij²) + 2λ Tr(F'LF)].

An iteration maximises ℓ − γ Σ_ij d_ij s_ij over ψ, β and θ (the paper's step 2), and then has the
solver update F (step 1) and S (step 3, by (9) and (10)). The loop has converged when

- Σ_ij |change in s_ij| / N² < `tol_similarity`;
- |change in ℓ| < `tol_loglike`, for ℓ without the penalty;
- the solver has its C clusters, which for the spectral solver are the components of S;
- the parameter step ended at a stationary point. The paper has only the first three rules.

Under a heavy penalty the parameters and S can cycle without converging, so a loop that has
stalled is stopped before `maxiter`.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hazclust._numerics.newton import NewtonResult, maximise
from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.options import Options
from hazclust.estimation.penalty import LaplacianPenalty, Penalised, penalised
from hazclust.graph.clustering import Clustering
from hazclust.graph.solvers import GraphSolver
from hazclust.likelihood.base import Evaluation, Likelihood

_NEGLIGIBLE = 1e-4  # θ times a group's events is the share of its data in its predicted frailty
_STALL_WINDOW = 24  # iterations; a multiple of the length of any short cycle
_MOST_FAILED_STEPS = 3  # parameter steps in a row that end at no stationary point


class Iteration(NamedTuple):
    """One row of the history."""

    loglike: float
    penalty_term: float
    loglike_change: float
    similarity_change: float
    n_components: int
    trace_weight: float
    newton_steps: int


@dataclass(frozen=True)
class Alternation:
    """Where the loop stopped."""

    at: Evaluation  # of the likelihood without the penalty
    risks: FloatArray  # the scores that were clustered
    order: IntArray  # sorts the scores
    clustering: Clustering
    history: list[Iteration]
    unmet: tuple[str, ...]  # of "parameters", "similarity", "loglike" and "components"
    has_stalled: bool = False


def alternate(
    likelihood: Likelihood,
    start: Evaluation,
    solver: GraphSolver,
    options: Options,
    disp: bool,
    laplacian: LaplacianPenalty | None = None,
) -> Alternation:
    """Run the loop from `start` and the solver's first S, until the stopping rules are met.

    The parameter step does not read F, so F is updated after it, from the newest scores. The
    sequence of estimates is the paper's, and the last clusters belong to the last parameters.
    `laplacian` is that of the first S, where the caller has it at hand.
    """
    at, history = start, list[Iteration]()
    n, n_failed, has_stalled = len(likelihood.cohort.patients.exit), 0, False
    for iteration in range(1, options.maxiter + 1):
        laplacian = laplacian or LaplacianPenalty(
            likelihood, solver.similarity, at, options.with_frailty
        )
        newton = _parameter_step(laplacian, options, start.working)
        before, at = at.value, newton.at.unpenalised
        risks, laplacian = laplacian.risks_at(at), None
        trace_weight = solver.trace_weight
        if options.compares_graphs(n):
            previous = solver.similarity
            similarity_change = previous.distance_to(solver.update(risks)) / n**2
        else:
            solver.update(risks)
            similarity_change = 2 / n

        row = Iteration(
            at.value,
            at.value - newton.at.value,
            at.value - before,
            similarity_change,
            solver.clustering.n_components,
            trace_weight,
            newton.iterations,
        )
        history.append(row)
        if disp:
            print(
                f"{solver.n_clusters} clusters, iteration {iteration}: log-likelihood "
                f"{row.loglike:.4f}, change in S {similarity_change:.1e}, "
                f"{row.n_components} components"
            )
        rules = {
            "parameters": newton.is_stationary,
            "similarity": similarity_change < options.tol_similarity,
            "loglike": abs(row.loglike_change) < options.tol_loglike,
            "components": solver.has_clusters(),
        }
        unmet = tuple(rule for rule, is_met in rules.items() if not is_met)
        if not unmet or (unmet == ("components",) and solver.is_stuck()):
            break
        n_failed = 0 if newton.is_stationary else n_failed + 1
        # Stopping whole cycles before maxiter leaves the clusters that maxiter would have left.
        left = options.maxiter - iteration
        is_cycling = left % (_STALL_WINDOW // 2) == 0 and _is_cycling(history)
        if left and (is_cycling or n_failed >= _MOST_FAILED_STEPS):
            has_stalled = True
            break
    order, clustering = solver.ranking.order, solver.clustering
    return Alternation(at, risks, order, clustering, history, unmet, has_stalled)


def _is_cycling(history: list[Iteration]) -> bool:
    """Say whether ℓ and λ have only oscillated lately, by steps that do not shrink."""
    if len(history) <= 2 * _STALL_WINDOW:
        return False
    recent = history[-2 * _STALL_WINDOW - 1 :]
    for values in ([row.loglike for row in recent], [row.trace_weight for row in recent]):
        steps = np.nan_to_num(np.diff(values)).reshape(2, _STALL_WINDOW)  # λ is NaN where unused
        travelled, gained = np.abs(steps).sum(1), np.abs(steps.sum(1))
        if (gained > 0.2 * travelled + 1e-9).any() or travelled[1] < 0.9 * travelled[0] - 1e-9:
            return False
    return True


def _parameter_step(
    laplacian: LaplacianPenalty, options: Options, unpenalised: FloatArray
) -> NewtonResult[Penalised]:
    likelihood, objective = laplacian.likelihood, partial(penalised, laplacian, options.penalty)

    def maximise_from(working: FloatArray | None) -> NewtonResult[Penalised]:
        start = objective(working)
        directions = likelihood.free_directions(start.working)
        return maximise(objective, start, directions, options.maxiter_inner)

    # An earlier S, above all the uniform one, may have pushed θ to zero: it must be free to leave.
    specification, latest = likelihood.specification, laplacian.start.working
    pushed = [i for i in specification.fixed_at_zero(latest) if unpenalised[i] != -np.inf]
    freed = latest.copy()
    freed[pushed] = unpenalised[pushed]
    newton = maximise_from(freed if pushed else None)
    for position in specification.theta_positions:
        theta = np.exp(newton.at.working[position])
        is_tiny = theta * likelihood.most_events(position) < _NEGLIGIBLE
        if theta and (is_tiny or newton.next_step[position] < -0.1) and newton.is_stationary:
            at_zero = specification.with_log_theta(newton.at.working, -np.inf, position)
            newton = maximise_from(at_zero)
    return newton
