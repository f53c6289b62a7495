"""Predictions from one fit for each cause, with their errors.

The fits' estimates are taken as independent, since the likelihood is a product over the causes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import linalg

from hazclust._arguments import check_choice, read_times
from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import NewRows, rows_by_stratum
from hazclust.competing.causes import Cause
from hazclust.competing.incidence import curves
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.prediction.extrapolation import warn_of_extrapolation
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.intervals import Limits, LinkScale, at_frailty, prediction_limits
from hazclust.prediction.population import Population
from hazclust.prediction.predictor import Predictor, hazards_of, in_chunks
from hazclust.prediction.standardization import Mean, standardize

_MOST_ROWS = 20_000  # at once; each node of the integral holds a gradient for every cause


class CompetingRequest(NamedTuple):
    """What to predict, for the same rows as each cause's fit encodes them."""

    causes: tuple[Cause, ...]
    fits: tuple[Fit, ...]
    rows: tuple[NewRows, ...]
    which: str
    points: FloatArray

    @classmethod
    def read(
        cls, fits: dict[Cause, Fit], rows: Sequence[NewRows], which: str, times: Any
    ) -> "CompetingRequest":
        check_choice("which", which, ("incidence", "survival"))
        points, complete = read_times(times, which), np.all([r.complete for r in rows], axis=0)
        rows = tuple(replace(each, complete=complete) for each in rows)
        for fit, own in zip(fits.values(), rows, strict=True):
            warn_of_extrapolation(fit, own, which, points)
        return cls(tuple(fits), tuple(fits.values()), rows, which, points)

    @property
    def columns(self) -> pd.Index:
        times = pd.Index(self.points, name="time")
        if self.which == "survival":
            return times
        # With the levels in the user's order, pandas takes the columns as sorted.
        codes, distinct = pd.factorize(times)
        causes = np.arange(len(self.causes))
        places = [causes.repeat(len(times)), np.tile(codes, len(causes))]
        return pd.MultiIndex([self.causes, distinct], places, names=["cause", "time"])

    @property
    def covariance(self) -> FloatArray:
        return linalg.block_diag(*(fit.uncertainty.covariance for fit in self.fits))

    def predict(self, with_errors: bool) -> LinkScale:
        """Return the predictions as rows by columns, which run through each cause's times."""
        n_rows, n_curves = len(self.rows[0].group), len(self.columns) // len(self.points)
        found = np.empty((3 if with_errors else 1, n_rows, n_curves, len(self.points)))
        covariance, done = self.covariance, 0
        places = rows_by_stratum(self._order)  # of each distinct time, among those asked for
        with np.errstate(all="ignore"):
            for weights, by_time in self._in_chunks(with_errors):
                chunk = found[:, done : done + len(weights)]
                for place, curve in zip(places, by_time, strict=True):
                    on_scale = self._on_scale(self._joined(curve), covariance)[: len(found)]
                    chunk[..., place] = on_scale.swapaxes(1, 2)[..., None]
                done += len(weights)
        np.copyto(found, np.nan, where=self._is_unknown[:, None])
        parts = found.reshape(len(found), n_rows, len(self.columns))
        unknown = np.broadcast_to(np.nan, parts[0].shape)
        return self._link_scale(parts if with_errors else (parts[0], unknown, unknown))

    def mean(self, alpha: float) -> Mean:
        """Return the rows' mean incidences, in the order of the columns."""
        covariance = self.covariance
        with np.errstate(all="ignore"):
            sums = sum(
                np.stack([np.r_[[value @ own], slopes @ own] for value, slopes in by_time], -1)
                for own, by_time in self._in_chunks(True)
            )
            means = cast(FloatArray, sums)[..., self._order] / self.rows[0].weight_or_one.sum()
            means[..., self._is_unknown.any(0)] = np.nan
            means = means.reshape(len(means), 1, -1)
            value, gradient = curve = self._joined(ValueAndGradient(means[0], means[1:]))
            scale = self._link_scale(self._on_scale(curve, covariance))

        def at_frailties(fixed: dict[int, FloatArray], level: int) -> FloatArray:
            by_row = scale.back(self._at_frailties(fixed, level))
            return np.log(-np.log1p(-np.average(by_row, 1, self.rows[0].weight)[:, None]))

        limits = prediction_limits(scale, alpha, self.fits, self.rows, at_frailties)
        return Mean(ValueAndGradient(value[0], gradient[:, 0]), covariance, limits, self.columns)

    def interval(self, scale: LinkScale, alpha: float) -> Limits:
        """Return the lower and upper limits, as rows by columns."""
        return prediction_limits(scale, alpha, self.fits, self.rows, self._at_frailties)

    def _at_frailties(self, fixed: dict[int, FloatArray], level: int) -> FloatArray:
        """Predict for every scenario in one integration, by repeating the rows."""
        n_scenarios, n_rows = next(iter(fixed.values())).shape
        repeats = np.tile(np.arange(n_rows), n_scenarios)
        fits, rows = list(self.fits), [each.take(repeats) for each in self.rows]
        for k, log_frailty in fixed.items():
            fits[k], rows[k] = at_frailty(fits[k], rows[k], log_frailty.ravel(), level)
        request = self._replace(fits=tuple(fits), rows=tuple(rows))
        return request.predict(False).value.reshape(n_scenarios, n_rows, -1)

    def _in_chunks(
        self, with_gradient: bool
    ) -> Iterator[tuple[FloatArray, Iterator[ValueAndGradient]]]:
        """Yield a few rows' weights at a time, with their curves at the distinct rising times."""
        pairs = list(zip(self.fits, self.rows, strict=True))
        most = min(len(next(in_chunks(fit, rows, with_gradient)).group) for fit, rows in pairs)
        size, times = int(np.clip(most, 1, _MOST_ROWS)), np.unique(self.points)
        for start in range(0, max(len(self.rows[0].group), 1), size):
            chunk = slice(start, start + size)
            predictors = [Predictor(fit, rows.take(chunk), with_gradient) for fit, rows in pairs]
            yield predictors[0].rows.weight_or_one, curves(predictors, times, self.which)

    def _joined(self, curve: ValueAndGradient) -> ValueAndGradient:
        """Gather the fits' rows for the group's own frailties, which are independent, into one."""
        if not len(curve.gradient):
            return curve
        own = np.cumsum([len(fit.uncertainty.covariance) + 1 for fit in self.fits]) - 1
        frailty_error = np.linalg.norm(curve.gradient[own], axis=0, keepdims=True)
        return curve._replace(gradient=np.r_[np.delete(curve.gradient, own, axis=0), frailty_error])

    def _on_scale(self, curve: ValueAndGradient, covariance: FloatArray) -> FloatArray:
        """Return log(−log S) or log(−log(1 − F)), its error, and the parameters' part of that."""
        value, gradient = curve
        hazard = value if self.which == "survival" else -np.log1p(-value)
        if len(gradient):
            slope = 1 / hazard if self.which == "survival" else 1 / (hazard * (1 - value))
            gradient = np.where(np.isfinite(slope), gradient * slope, 0)
        flat = ValueAndGradient(np.log(hazard).ravel(), gradient.reshape(len(gradient), value.size))
        return flat.with_errors(covariance).reshape(3, *value.shape)

    def _link_scale(self, found: FloatArray | Sequence[FloatArray]) -> LinkScale:
        back: Callable = _survival if self.which == "survival" else _incidence
        return LinkScale(found[0], found[1], back, lambda x: np.exp(x - np.exp(x)), found[2])

    @property
    def _order(self) -> np.ndarray:
        return np.unique(self.points, return_inverse=True)[1]

    @property
    def _is_unknown(self) -> BoolArray:
        """Mark, as rows by times, what lacks a covariate or lies past a Cox fit's follow-up."""
        unknown = np.repeat(~self.rows[0].complete[:, None], len(self.points), axis=1)
        for fit, rows in zip(self.fits, self.rows, strict=True):
            unknown |= hazards_of(fit, rows).is_past_end(self.points[:, None]).T
        return unknown


def standardize_incidence(
    populations: Mapping[Cause, Population], values: Sequence[Any] | None, times: Any, alpha: float
) -> pd.DataFrame:
    """Return the incidences if everyone had each value of an exposure, which a fit may lack."""
    causes, by_cause = tuple(populations), list(populations.values())
    exposure, schema, fits = by_cause[0].exposure, by_cause[0].schema, [p.fit for p in by_cause]
    of_groups = all(each.compares_frailties for each in by_cause)
    if of_groups and schema.grouping.is_nested and exposure == schema.group_name:
        raise HazClustError(
            "Under two levels, the incidence cannot be standardised by group: the differences "
            f"would need the groups' correlation for every cause. Compare by {schema.outer_name}, "
            "or predict for each group."
        )

    def mean_of(rows: list[NewRows], points: FloatArray, alpha: float) -> Mean:
        return CompetingRequest(causes, tuple(fits), tuple(rows), "incidence", points).mean(alpha)

    tables = standardize(by_cause, mean_of, "incidence", values, times, alpha)
    parts = [pd.concat({v: t.loc[c] for v, t in tables.items()}, names=[exposure]) for c in causes]
    return pd.concat(parts, keys=causes, names=["cause"])


def _incidence(value: FloatArray) -> FloatArray:
    return -np.expm1(-np.exp(value))


def _survival(value: FloatArray) -> FloatArray:
    return np.exp(-np.exp(value))
