"""The parameters of a model, and the three scales on which they are written.

natural   as printed: coefficients, each stratum's baseline, then θ
link      the same with the positive parameters in logs
working   the link parameters of the model for centred covariates and rescaled time
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import Cohort
from hazclust.exceptions import LimitError
from hazclust.families import Baseline, Frailty, Knots, NoFrailty
from hazclust.families.jet import Jet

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

    @classmethod
    def for_cohort(
        cls,
        cohort: Cohort,
        baseline: type[Baseline],
        frailty: Frailty,
        knots: Knots,
        left_truncation: bool,
    ) -> Specification:
        event_times = cohort.exit[cohort.event]
        by_stratum = [event_times]
        if cohort.stratum is not None:
            stratum = cohort.stratum[cohort.event]
            by_stratum = [event_times[stratum == s] for s in range(stratum.max() + 1)]
        baselines = tuple(baseline.for_events(times, knots) for times in by_stratum)
        centre = cohort.design.mean(0) * bool(baselines[0].multipliers)
        time_unit = float(np.exp(np.log(event_times).mean()))
        has_entry_times = cohort.entry is not None
        specification = cls(baselines, frailty, has_entry_times, left_truncation, centre, time_unit)
        size, n_rows = specification.n_parameters, len(cohort.exit)
        if size > MAX_PARAMETERS or size * n_rows > MAX_ROWS_BY_PARAMETERS:
            raise LimitError(
                f"{size:,} parameters for {n_rows:,} rows are past the limit of "
                f"{min(MAX_PARAMETERS, MAX_ROWS_BY_PARAMETERS // n_rows):,}. Use fewer terms, "
                "strata or knots."
            )
        in_baselines = sum(len(each.positive) for each in baselines)
        if baseline.has_knots and in_baselines > MAX_BASELINE_PARAMETERS:
            raise LimitError(
                f"The {baseline.name} baselines of {len(baselines):,} strata have "
                f"{in_baselines:,} parameters, past the limit of {MAX_BASELINE_PARAMETERS:,}. Use "
                "fewer strata or knots, or a simpler baseline. Many small strata, such as "
                "hospitals, are better given as groups=."
            )
        return specification

    def in_original_units(self) -> Specification:
        """Return the same model with working parameters equal to the link parameters."""
        return replace(self, centre=np.zeros_like(self.centre), time_unit=1.0)

    @property
    def n_coefficients(self) -> int:
        return len(self.centre)

    @property
    def n_parameters(self) -> int:
        return len(self.positive)

    @property
    def has_frailty(self) -> bool:
        return self.frailty.n_parameters > 0

    @property
    def baseline_name(self) -> str:
        return self.baselines[0].name

    @property
    def has_multiplier(self) -> bool:
        """Whether the baseline can take up a constant, so that a covariate's zero is arbitrary."""
        return bool(self.baselines[0].multipliers)

    @property
    def coefficients(self) -> slice:
        return slice(0, self.n_coefficients)

    @property
    def baseline_block(self) -> slice:
        """The parameters between the coefficients and θ."""
        return slice(self.n_coefficients, self.n_parameters - self.frailty.n_parameters)

    @property
    def theta_position(self) -> int:
        assert self.has_frailty
        return self.baseline_block.stop

    def with_log_theta(self, working: FloatArray, log_theta: float) -> FloatArray:
        """Return the parameters with another log θ; `working` may also lack it."""
        return np.r_[working[: self.theta_position], log_theta]

    def fixed_at_zero(self, working: FloatArray) -> tuple[int, ...]:
        """Return the position of θ if it is on the boundary."""
        on_boundary = self.has_frailty and working[self.theta_position] == -np.inf
        return (self.theta_position,) if on_boundary else ()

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
        flags = [False] * self.n_coefficients + in_baselines + [True] * self.frailty.n_parameters
        return np.array(flags)

    @cached_property
    def multipliers(self) -> list[int]:
        """The parameters that together raise every hazard by one factor."""
        parts = zip(self.baselines, self.baseline_slices, strict=True)
        return [part.start + i for baseline, part in parts for i in baseline.multipliers]

    def names(self, coefficients: Sequence[str], strata: Sequence[str]) -> list[str]:
        suffixes = [f"[{label}]" for label in strata] or [""]
        in_baselines = [
            f"baseline.{name}{suffix}"
            for baseline, suffix in zip(self.baselines, suffixes, strict=True)
            for name in baseline.parameter_names
        ]
        return [*coefficients, *in_baselines, *["frailty.theta"] * self.frailty.n_parameters]

    def frailty_at(self, working: FloatArray) -> tuple[Frailty, float]:
        """Return the frailty law in force and θ. At θ = 0, whose log is −∞, there is none."""
        theta = float(np.exp(working[self.theta_position])) if self.has_frailty else 0.0
        return (self.frailty if theta else NoFrailty()), theta

    def to_link(self, working: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the link parameters and their Jacobian in the working ones."""
        p = self.n_coefficients
        link, jacobian = working.copy(), np.eye(len(working))
        for baseline, part in zip(self.baselines, self.baseline_slices, strict=True):
            rescaled = baseline.rescale_time(Jet.variables(working[part]), np.log(self.time_unit))
            for row, jet in enumerate(rescaled, part.start):
                link[row] = jet.value
                jacobian[row, part] = [jet.first.get(i, 0.0) for i in range(len(rescaled))]
            for multiplier in baseline.multipliers:
                link[part.start + multiplier] -= self.centre @ working[:p]
                jacobian[part.start + multiplier, :p] = -self.centre
        return link, jacobian

    def from_link(self, link: FloatArray) -> FloatArray:
        working = link.copy()
        for baseline, part in zip(self.baselines, self.baseline_slices, strict=True):
            own = link[part].copy()
            own[list(baseline.multipliers)] += self.centre @ link[: self.n_coefficients]
            shrunk = baseline.rescale_time(Jet.variables(own), -np.log(self.time_unit))
            working[part] = [jet.value for jet in shrunk]
        return working

    def natural(self, link: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.where(self.positive, np.exp(link), link)

    def link(self, natural: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.positive, np.log(natural), natural)
