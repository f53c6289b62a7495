"""The parameters of a model, and the three scales on which they are written.

natural   as printed: coefficients, each stratum's baseline, the terms tvc() adds to it, then each θ
link      the same with the positive parameters in logs
working   the link parameters of the model for centred covariates and rescaled time
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazclust._limits import BYTES_A_DESIGN_CELL, MAX_SEPARATE_STRATA, check_fit_size, check_limit
from hazclust._messages import counted
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, Timing, rows_by_stratum
from hazclust.exceptions import DataError, HazClustError, LimitError
from hazclust.families import Baseline, Frailty, Knots
from hazclust.families.jet import Jet
from hazclust.likelihood.no_hazard import NoHazard
from hazclust.likelihood.time_varying import TimeVaryingEffects, time_factors

MAX_PARAMETERS = 3_000
MAX_ROWS_BY_PARAMETERS = 200_000_000
MAX_BASELINE_PARAMETERS = 1_000  # with knots; a Newton step takes the cube of their number


@dataclass(frozen=True)
class Specification:
    """A model, with the centre and time unit in which it is fitted."""

    baselines: tuple[Baseline, ...]  # one for each stratum, with knots in the user's time unit
    frailty: Frailty
    has_entry_times: bool
    left_truncation: bool
    centre: FloatArray
    time_unit: float
    earliest_entry: FloatArray  # by stratum: when the first patient came under observation
    time_varying: TimeVaryingEffects | None = None
    ties: str | None = None  # of the Cox baseline
    is_nested: bool = False  # the outer groups have a frailty too, from the same family

    @classmethod
    def for_cohort(
        cls,
        cohort: Cohort,
        baseline: type[Baseline],
        frailty: Frailty,
        knots: Knots = None,
        left_truncation: bool = False,
        timing: Sequence[Timing] = (),
        ties: str | None = None,
        like: Specification | None = None,
    ) -> Specification:
        """Choose knots, centre and time unit. With `like`, parameters keep their meaning."""
        event_times = cohort.exit[cohort.event]
        baselines = _baselines(cohort, baseline, knots, like)
        can_centre = not baseline.is_parametric or any(each.multipliers for each in baselines)
        centre, time_varying = cohort.design.mean(0) * can_centre, None
        if like and like.time_varying:
            time_varying = like.time_varying
            centre = np.where(like.is_time_varying, like.centre, centre)
        elif timing:
            time_varying = TimeVaryingEffects.for_events(timing, baselines, event_times)
            at_events = cohort.event @ cohort.design / len(event_times)
            centre = np.where(time_varying.is_time_varying, at_events, centre)
        earliest = earliest_entries(cohort.entry, cohort.stratum, len(baselines))
        if cohort.stratum is not None:  # a hazard of zero holds from the first entry in any stratum
            earliest[np.bincount(cohort.stratum, cohort.event) == 0] = earliest.min()
        specification = cls(
            baselines,
            frailty,
            cohort.entry is not None,
            left_truncation,
            centre,
            float(np.exp(np.log(event_times).mean())),
            earliest,
            time_varying,
            ties,
            cohort.grouping.is_nested and frailty.n_parameters > 0,
        )
        specification._check_size(cohort)
        return specification

    def _check_size(self, cohort: Cohort) -> None:
        size, n_rows = self.n_parameters, len(cohort.exit)
        if size > MAX_PARAMETERS or size * n_rows > MAX_ROWS_BY_PARAMETERS:
            raise LimitError(
                f"{size:,} parameters for {n_rows:,} rows are past the limit of "
                f"{min(MAX_PARAMETERS, MAX_ROWS_BY_PARAMETERS // n_rows):,}. Use fewer terms, "
                "strata or knots."
            )
        in_baselines = sum(len(each.positive) for each in self.baselines)
        if self.family.has_knots and in_baselines > MAX_BASELINE_PARAMETERS:
            raise LimitError(
                f"The {self.baseline_name} baselines of {len(self.baselines):,} strata have "
                f"{in_baselines:,} parameters, past the limit of {MAX_BASELINE_PARAMETERS:,}. Use "
                "fewer strata or knots, or a simpler baseline. Many small strata, such as "
                "hospitals, are better given as groups=."
            )
        check_fit_size(n_rows, self.peak_bytes(cohort, int(cohort.group.max()) + 1))

    def peak_bytes(self, cohort: Cohort, n_groups: int) -> float:
        """Estimate the memory of a fit with clusters, at the rates measured on wide models."""
        n_rows, p, size = len(cohort.exit), self.n_coefficients, self.n_parameters
        if self.is_cox:
            return 70 * n_rows * p + 115 * n_groups * size
        rows = [n_rows] if cohort.stratum is None else np.bincount(cohort.stratum).tolist()
        own = sum(n * len(each.positive) for n, each in zip(rows, self.baselines, strict=True))
        in_baselines = own * (130 if self.baseline_name == "spline" else 10)
        by_row = BYTES_A_DESIGN_CELL * p + 17 * (size - p)
        return n_rows * by_row + in_baselines + 60 * n_groups * size

    def for_resample(self, cohort: Cohort) -> tuple[Specification, BoolArray]:
        """Give a zero hazard to strata without events here; also mark the parameters kept."""
        kept, baselines = np.ones(self.n_parameters, bool), list(self.baselines)
        if not self.is_cox:
            events = np.bincount(cohort.stratum_or_zero, cohort.event, len(baselines))
            for stratum in np.flatnonzero(events == 0):
                kept[self.baseline_slices[stratum]], baselines[stratum] = False, NoHazard()
        return self if kept.all() else replace(self, baselines=tuple(baselines)), kept

    def in_original_units(self) -> Specification:
        """Return the same model with working parameters equal to the link parameters."""
        if self.is_cox:
            return self
        return replace(self, centre=self.centre * self.is_time_varying, time_unit=1.0)

    @property
    def n_coefficients(self) -> int:
        return len(self.centre)

    @property
    def n_parameters(self) -> int:
        return len(self.positive)

    @property
    def has_frailty(self) -> bool:
        return self.frailty.n_parameters > 0

    @cached_property
    def has_hazard(self) -> BoolArray:
        """Mark the strata whose baseline is not fixed at zero, as a parametric one may be."""
        return np.array([not isinstance(each, NoHazard) for each in self.baselines])

    @property
    def family(self) -> type[Baseline]:
        return type(self.baselines[self.has_hazard.argmax()])

    @property
    def baseline_name(self) -> str:
        return self.family.name

    @property
    def is_cox(self) -> bool:
        return not self.baselines[0].is_parametric

    @property
    def has_multiplier(self) -> bool:
        """Whether the baseline can absorb a constant, so that a covariate's zero is arbitrary."""
        return self.is_cox or bool(self.multipliers)

    @property
    def coefficients(self) -> slice:
        return slice(0, self.n_coefficients)

    @property
    def timing(self) -> tuple[Timing, ...]:
        return self.time_varying.timing if self.time_varying else ()

    @property
    def is_time_varying(self) -> BoolArray:
        """Mark the coefficients of tvc terms, whose centre is part of the model."""
        effects = self.time_varying
        return effects.is_time_varying if effects else np.zeros(len(self.centre), bool)

    @cached_property
    def at_risk_time(self) -> FloatArray:
        """Each coefficient's factor in the risk score."""
        if self.time_varying is None:
            return np.ones(self.n_coefficients)
        return time_factors(self.timing, np.array([self.time_varying.risk_time]))[0]

    @property
    def n_baseline_terms(self) -> int:
        return len(self.time_varying.baseline_terms) if self.time_varying else 0

    @property
    def baseline_terms(self) -> slice:
        return slice(self.baseline_block.stop - self.n_baseline_terms, self.baseline_block.stop)

    @property
    def baseline_block(self) -> slice:
        """The parameters between the coefficients and θ."""
        return slice(self.n_coefficients, self.n_parameters - len(self.theta_names))

    @property
    def theta_names(self) -> tuple[str, ...]:
        """The variances, by level from the inner one."""
        return ("theta", "theta_outer")[: self.has_frailty + self.is_nested]

    @cached_property
    def theta_positions(self) -> tuple[int, ...]:
        return tuple(range(self.baseline_block.stop, self.n_parameters))

    def with_log_theta(
        self, working: FloatArray, log_theta: float, position: int | None = None
    ) -> FloatArray:
        """Set log θ at `position`, or else at every level. `working` may end before θ."""
        changed = np.r_[working, np.zeros(self.n_parameters - len(working))]
        changed[list(self.theta_positions) if position is None else position] = log_theta
        return changed

    def fixed_at_zero(self, working: FloatArray) -> tuple[int, ...]:
        """Return the position of each θ that is on the boundary."""
        return tuple(at for at in self.theta_positions if working[at] == -np.inf)

    @cached_property
    def working_baselines(self) -> tuple[Baseline, ...]:
        return tuple(baseline.in_units_of(self.time_unit) for baseline in self.baselines)

    @cached_property
    def baseline_slices(self) -> tuple[slice, ...]:
        ends = self.n_coefficients + np.cumsum([0, *(len(b.positive) for b in self.baselines)])
        return tuple(map(slice, ends[:-1].tolist(), ends[1:].tolist()))

    @cached_property
    def positive(self) -> BoolArray:
        in_baselines = [flag for baseline in self.baselines for flag in baseline.positive]
        in_baselines += [False] * self.n_baseline_terms
        flags = [False] * self.n_coefficients + in_baselines + [True] * len(self.theta_names)
        return np.array(flags, bool)

    @cached_property
    def multipliers(self) -> list[int]:
        """The parameters that together raise every hazard by one factor."""
        return [part.start + i for each, part in self._with_parameters for i in each.multipliers]

    @cached_property
    def _with_parameters(self) -> list[tuple[Baseline, slice]]:
        if self.is_cox:
            return []
        parts = zip(self.baselines, self.baseline_slices, strict=True)
        return [(baseline, part) for baseline, part in parts if baseline.positive]

    def names(self, coefficients: Sequence[str], strata: Sequence[str]) -> list[str]:
        suffixes = [f"[{label}]" for label in strata] or [""]
        in_baselines = [
            f"baseline.{name}{suffix}"
            for baseline, suffix in zip(self.baselines, suffixes, strict=True)
            for name in baseline.parameter_names
        ]
        if self.time_varying:
            in_baselines += [f"baseline.{name}" for name in self.time_varying.baseline_term_names]
        return [*coefficients, *in_baselines, *(f"frailty.{name}" for name in self.theta_names)]

    def thetas_at(self, working: FloatArray) -> tuple[float, ...]:
        """Return the variances, by level from the inner one. θ = 0 is log θ = −∞."""
        return tuple(float(np.exp(working[position])) for position in self.theta_positions)

    def groups_differ_at(self, working: FloatArray) -> bool:
        """Say whether the frailty variance is above zero at any level."""
        return any(self.thetas_at(working))

    def to_link(self, working: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the link parameters and their Jacobian in the working ones."""
        p, absorbed = self.n_coefficients, self.centre * ~self.is_time_varying
        link, jacobian = working.copy(), np.eye(len(working))
        for baseline, part in self._with_parameters:
            rescaled = baseline.rescale_time(Jet.variables(working[part]), np.log(self.time_unit))
            for row, jet in enumerate(rescaled, part.start):
                link[row] = jet.value
                jacobian[row, part] = [jet.first.get(i, 0.0) for i in range(len(rescaled))]
            for multiplier in baseline.multipliers:
                link[part.start + multiplier] -= absorbed @ working[:p]
                jacobian[part.start + multiplier, :p] = -absorbed
        return link, jacobian

    def from_link(self, link: FloatArray) -> FloatArray:
        working, absorbed = link.copy(), self.centre * ~self.is_time_varying
        for baseline, part in self._with_parameters:
            own = link[part].copy()
            own[list(baseline.multipliers)] += absorbed @ link[self.coefficients]
            shrunk = baseline.rescale_time(Jet.variables(own), -np.log(self.time_unit))
            working[part] = [jet.value for jet in shrunk]
        return working

    def natural(self, link: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.where(self.positive, np.exp(link), link)

    def link(self, natural: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.positive, np.log(natural), natural)


def _baselines(
    cohort: Cohort, family: type[Baseline], knots: Knots, like: Specification | None
) -> tuple[Baseline, ...]:
    """Return a baseline for each stratum."""
    times, count = cohort.exit[cohort.event], int(cohort.stratum_or_zero.max()) + 1
    if not family.is_parametric or (count == 1 and not like):
        return (family.for_events(times, knots),) * count
    advice = 'Use baseline="cox", whose strata take no parameters.'
    check_limit(count, MAX_SEPARATE_STRATA, f"strata for the {family.name} baseline", advice)
    baselines: list[Baseline] = []
    for stratum, rows in enumerate(rows_by_stratum(cohort.stratum_or_zero[cohort.event], count)):
        if not len(rows):
            baselines.append(NoHazard())
        elif like and like.has_hazard[stratum]:
            baselines.append(_with_events(like.baselines[stratum], times[rows]))
        else:
            try:
                baselines.append(family.for_events(times[rows], knots))
            except DataError as error:
                raise DataError(
                    f"The baseline does not suit a stratum with {counted(len(rows), 'event')}. "
                    f'{error} For matched sets and other small strata, use baseline="cox".'
                ) from None
    return tuple(baselines)


def _with_events(baseline: Baseline, event_times: FloatArray) -> Baseline:
    """Return a baseline as it is, if these events can support its knots."""
    if baseline.has_knots:
        try:
            baseline.for_events(event_times, baseline.steps or baseline.knots[1:-1])
        except HazClustError as error:
            raise DataError(
                f"The model's knots do not suit these rows, so build it with others. {error}"
            ) from None
    return baseline


def earliest_entries(entry: FloatArray | None, stratum: IntArray | None, count: int) -> FloatArray:
    """Return the earliest entry in each of `count` strata."""
    if entry is None:
        return np.zeros(count)
    earliest = np.full(count, np.inf)
    np.minimum.at(earliest, np.zeros(len(entry), int) if stratum is None else stratum, entry)
    return earliest
