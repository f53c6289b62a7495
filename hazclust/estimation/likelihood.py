"""The marginal log-likelihood of the shared-frailty model, with its score and Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.exposure import Exposure, GroupSums, row_blocks
from hazclust.estimation.newton import Point
from hazclust.estimation.parameters import Specification
from hazclust.families import Tilt

LARGEST_THETA = 1e6


class Posterior(NamedTuple):
    """What the data say of each group's frailty. Gradients are parameters by groups."""

    events: IntArray
    exposure: FloatArray
    exposure_gradient: FloatArray
    log_frailty: FloatArray  # log û, where û is the posterior mean
    log_frailty_gradient: FloatArray


@dataclass(frozen=True)
class Evaluation(Point):
    """The likelihood at some working parameters."""

    posterior: Posterior


class ByGroup(NamedTuple):
    """Each group's log-likelihood and score, and the Hessian of their total."""

    values: FloatArray
    scores: FloatArray  # groups by parameters
    hessian: FloatArray


class _FrailtyTerm(NamedTuple):
    """log E[U^d exp(−U s)] by group."""

    value: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    posterior: Posterior


class Likelihood:
    """The likelihood of one model for one cohort, on the working scale."""

    def __init__(self, cohort: Cohort, specification: Specification):
        self.cohort = cohort
        self.specification = specification
        n_groups = int(cohort.group.max()) + 1
        self.events = np.bincount(cohort.group[cohort.event], minlength=n_groups)
        specification.frailty.check_events(self.events)
        self._directions: dict[tuple[int, ...], FloatArray] = {}

        # NumPy sorts 16-bit keys by radix, several times faster.
        rows = np.argsort(cohort.group.astype(np.min_scalar_type(n_groups)), kind="stable")
        self._to_exit = Exposure(cohort, specification, rows, cohort.exit)
        self._to_entry = None
        if cohort.entry is not None:
            late = rows[cohort.entry[rows] > 0]
            self._to_entry = Exposure(cohort, specification, late, cohort.entry)
        event_rows = rows[cohort.event[rows]]
        self._event_blocks = list(row_blocks(cohort, specification, event_rows, cohort.exit))

    def __call__(self, working: FloatArray) -> Evaluation:
        """Evaluate; where the parameters are impossible, the result is not finite."""
        with np.errstate(all="ignore"):
            values, scores, hessian, posterior = self._terms(working)
            return Evaluation(working, float(values.sum()), scores.sum(1), hessian, posterior)

    def by_group(self, working: FloatArray) -> ByGroup:
        """Evaluate, keeping the groups' values and scores apart."""
        with np.errstate(all="ignore"):
            values, scores, hessian, _ = self._terms(working)
        return ByGroup(values, scores.T, hessian)

    def risk_scores(self, evaluation: Evaluation) -> FloatArray:
        """Return η = x'β + offset + log û for every row."""
        cohort = self.cohort
        scores = linear_predictor(cohort.design, cohort.offset, evaluation.working)
        return scores + evaluation.posterior.log_frailty[cohort.group]

    def exposure_before_entry(self, working: FloatArray) -> FloatArray:
        """Return the part of each group's s that was not time at risk; only truncation has any."""
        if self._to_entry is None or not self.specification.left_truncation:
            return np.zeros(len(self.events))
        return self._to_entry.at(working).value

    def level_scores(self, at: Evaluation) -> FloatArray:
        """Return each group's slope in a constant added to its log hazard: d − û s."""
        posterior, before = at.posterior, self.exposure_before_entry(at.working)
        frailty, theta = self.specification.frailty_at(at.working)
        at_entry = frailty.tilt(np.zeros_like(self.events), before, theta).log_mean
        expected = np.exp(posterior.log_frailty) * posterior.exposure - np.exp(at_entry) * before
        return self.events - expected

    def directions(self, fixed: tuple[int, ...] = ()) -> FloatArray:
        """Return columns that span the free parameters, each a step of comparable effect."""
        if fixed not in self._directions:
            self._directions[fixed] = self._whiten(fixed)
        return self._directions[fixed]

    def _whiten(self, fixed: tuple[int, ...]) -> FloatArray:
        p, size = self.specification.n_coefficients, self.specification.n_parameters
        free = np.delete(np.arange(size), fixed)
        directions = np.eye(size)[:, free]
        coefficients = free[free < p]
        if len(coefficients):
            root = linalg.cholesky(self._second_moments[np.ix_(coefficients, coefficients)])
            directions[coefficients, : len(root)] = linalg.solve_triangular(root, np.eye(len(root)))
        return directions

    @cached_property
    def _second_moments(self) -> FloatArray:
        centred = self.cohort.design - self.specification.centre
        moments = centred.T @ centred / len(centred)
        # A resample can lose a level; the fit then fails on its Hessian, with a message.
        diagonal = np.diag(moments)
        return moments + np.diag(np.where(diagonal > 0, 1e-13 * diagonal, 1.0))

    def _terms(self, working: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, Posterior]:
        exposure = self._to_exit.at(working)
        before_entry = self._to_entry.at(working) if self._to_entry else None
        if before_entry and not self.specification.left_truncation:
            exposure, before_entry = exposure.minus(before_entry), None

        values, scores, hessian, posterior = self._frailty_term(working, self.events, exposure)
        if before_entry:
            survival = self._frailty_term(working, np.zeros_like(self.events), before_entry)
            values, scores = values - survival.value, scores - survival.gradient
            hessian = hessian - survival.hessian

        specification = self.specification
        beta = slice(specification.n_coefficients)
        values = values - self.events * np.log(specification.time_unit)
        for block in self._event_blocks:
            own = specification.baseline_slices[block.stratum]
            baseline = specification.working_baselines[block.stratum]
            curve = baseline.log_hazard(working[own], block.times)
            log_hazard = curve.value + working[beta] @ block.design + block.offset
            values[block.groups] += np.add.reduceat(log_hazard, block.starts)
            for part, terms in ((beta, block.design), (own, curve.gradient)):
                scores[part, block.groups] += np.add.reduceat(terms, block.starts, axis=1)
            hessian[own, own] += curve.hessian(np.ones(len(log_hazard)))
        return values, scores, hessian, posterior

    def _frailty_term(self, working: FloatArray, d: IntArray, s: GroupSums) -> _FrailtyTerm:
        frailty, theta = self.specification.frailty_at(working)
        if theta < min(frailty.theta_limit, LARGEST_THETA) and np.isfinite(s.value).all():
            tilt = frailty.tilt(d, s.value, theta)
        else:
            tilt = Tilt(*np.full((len(Tilt._fields), len(d)), np.nan))
        mean = np.exp(tilt.log_mean)
        log_frailty_gradient = s.gradient * tilt.log_mean_by_s
        weighted = s.gradient * mean
        gradient = -weighted
        hessian = -s.hessian(mean) - weighted @ log_frailty_gradient.T
        if theta:
            log_frailty_gradient[-1] = tilt.log_mean_by_theta
            gradient[-1] = tilt.by_theta
            hessian[-1] = hessian[:, -1] = -weighted @ tilt.log_mean_by_theta
            hessian[-1, -1] = tilt.by_theta_twice.sum()
        posterior = Posterior(d, s.value, s.gradient, tilt.log_mean, log_frailty_gradient)
        return _FrailtyTerm(tilt.log_moment, gradient, hessian, posterior)


def linear_predictor(
    design: FloatArray, offset: FloatArray | None, working: FloatArray
) -> FloatArray:
    """Return x'β + offset, column by column: a matrix product may round equal rows differently."""
    total = np.zeros(len(design)) if offset is None else offset.copy()
    for column, coefficient in zip(design.T, working, strict=False):
        total += coefficient * column
    return total
