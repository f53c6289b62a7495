"""Warnings at the calls that a design makes misleading."""

from hazclust._messages import counted
from hazclust.design.advice.dependence import count_recurrent, recurrent_advice
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataWarning, _warn
from hazclust.problem import Problem


def warn_if_recurrent(fit: Fit, problem: Problem, what: str) -> None:
    """Warn that `what` takes the events of one patient as independent."""
    if count := _n_recurrent(fit, problem):
        schema = problem.schema
        _warn(
            f"{what} takes a patient's events as independent, and they recur in "
            f"{counted(count, 'patient')}, so chance can pass for a real difference. "
            + recurrent_advice(schema.id_name, schema.group_name, fit.specification.has_frailty),
            DataWarning,
        )


def warn_of_recurrent_risk(fit: Fit, problem: Problem) -> None:
    """Warn that a prediction from the rate of all events is no risk of a first one."""
    if count := _n_recurrent(fit, problem):
        _warn(
            f"Events recur in {counted(count, 'patient')}, and the model is of the rate of all "
            "events. So this survival is not the chance of no first event, and is usually too "
            "low. For the risk of a first event, keep each patient's rows up to their first.",
            DataWarning,
        )


def warn_of_distorted_frailties(fit: Fit, problem: Problem) -> None:
    """Warn that the predicted frailties do not show how the groups differ."""
    if not fit.specification.has_frailty:
        return
    warn_if_recurrent(fit, problem, "Each group's frailty")
    if fit.has_unequal_weights:
        _warn(
            "Weights distort theta and these frailties, so do not report them. To compare the "
            "groups, fit without weights and adjust by covariates. For a weighted hazard ratio, "
            'give frailty="none".',
            DataWarning,
        )


def _n_recurrent(fit: Fit, problem: Problem) -> int:
    # Results saved by earlier releases lack the count, so the rows come first.
    if problem.cohort is None:
        return fit.n_recurrent
    return count_recurrent(problem.cohort, fit.specification.has_frailty)
