"""The alternating loop: the parameters given S, then F and S given the parameters."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.likelihood import Evaluation, Likelihood
from hazclust.estimation.maximum import fixed_at_zero
from hazclust.estimation.newton import Ascent, maximise
from hazclust.estimation.options import Options
from hazclust.estimation.penalty import Penalised, Roughness, penalised
from hazclust.graph.solvers import Clustering, GraphSolver

_NEGLIGIBLE = 1e-4  # θ times a group's events is the share of its data in its predicted frailty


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
    scores: FloatArray
    order: IntArray  # sorts the scores
    clustering: Clustering
    history: list[Iteration]
    unmet: tuple[str, ...]  # of "parameters", "similarity", "loglike" and "components"


def alternate(
    likelihood: Likelihood,
    start: Evaluation,
    solver: GraphSolver,
    options: Options,
    disp: bool,
    roughness: Roughness | None = None,
) -> Alternation:
    """Run the loop from `start` and the solver's first S, until the stopping rules are met.

    The parameter step does not read F, so F is updated after it, from the newest scores. The
    sequence of estimates is the paper's, and the last clusters belong to the last parameters.
    `roughness` is that of the first S, where the caller has it at hand.
    """
    at, history = start, list[Iteration]()
    n = len(likelihood.cohort.exit)
    # Rows sum to one, so the mean change of the N² entries is at most 2/N.
    must_compare = options.tol_similarity <= 2 / n
    for iteration in range(1, options.maxiter + 1):
        roughness = roughness or Roughness(likelihood, solver.similarity, at)
        ascent = _parameter_step(roughness, options, start.working)
        before, at, roughness = at.value, ascent.at.plain, None
        scores = likelihood.risk_scores(at)
        trace_weight = solver.trace_weight
        if must_compare:
            previous = solver.similarity
            similarity_change = previous.distance_to(solver.update(scores)) / n**2
        else:
            solver.update(scores)
            similarity_change = 2 / n

        row = Iteration(
            at.value,
            at.value - ascent.at.value,
            at.value - before,
            similarity_change,
            solver.clustering.n_components,
            trace_weight,
            ascent.iterations,
        )
        history.append(row)
        if disp:
            print(
                f"{solver.n_clusters} clusters, iteration {iteration}: log-likelihood "
                f"{row.loglike:.4f}, change in S {similarity_change:.1e}, "
                f"{row.n_components} components"
            )
        rules = {
            "parameters": ascent.is_stationary,
            "similarity": similarity_change < options.tol_similarity,
            "loglike": abs(row.loglike_change) < options.tol_loglike,
            "components": solver.has_clusters(),
        }
        unmet = tuple(rule for rule, is_met in rules.items() if not is_met)
        if not unmet or (unmet == ("components",) and solver.is_stuck()):
            break
    return Alternation(at, scores, solver.ranking.order, solver.clustering, history, unmet)


def _parameter_step(
    roughness: Roughness, options: Options, unpenalised: FloatArray
) -> Ascent[Penalised]:
    likelihood, objective = roughness.likelihood, partial(penalised, roughness, options.penalty)

    def climb(working: FloatArray | None) -> Ascent[Penalised]:
        start = objective(working)
        directions = likelihood.directions(fixed_at_zero(start.working))
        return maximise(objective, start, directions, options.maxiter_inner)

    # An earlier S, above all the uniform one, may have pushed θ to zero: it must be free to leave.
    latest = roughness.start.working
    was_pushed = fixed_at_zero(latest) and not fixed_at_zero(unpenalised)
    ascent = climb(np.r_[latest[:-1], unpenalised[-1]] if was_pushed else None)
    theta = likelihood.specification.frailty_at(ascent.at.working)[1]
    vanishes = theta * likelihood.events.max() < _NEGLIGIBLE or ascent.next_step[-1] < -0.1
    if theta and vanishes and ascent.is_stationary:
        return climb(np.r_[ascent.at.working[:-1], -np.inf])
    return ascent
