"""The likelihood and its derivatives in the parameters as printed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.exceptions import HazClustError
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.parameters import Specification

_SMALL_THETA = 1e-5  # below this, dividing the derivatives in log θ by θ magnifies rounding


class Derivatives(NamedTuple):
    """Scores as groups by parameters, and the Hessian of the total."""

    scores: FloatArray
    hessian: FloatArray


class NaturalLikelihood:
    """The likelihood on the natural scale, in the user's units."""

    def __init__(self, cohort: Cohort, specification: Specification):
        self._specification = specification.in_original_units()
        self._likelihood = build_likelihood(cohort, self._specification)

    def values(self, natural: FloatArray) -> FloatArray:
        """Return each group's log-likelihood; −∞ where the parameters are out of range."""
        values = self._likelihood.by_group(self._specification.link(natural)).values
        return np.where(np.isnan(values), -np.inf, values)

    def derivatives(self, natural: FloatArray) -> Derivatives:
        return self._near_zero(natural, self._specification.theta_positions)

    def _near_zero(self, natural: FloatArray, positions: Sequence[int]) -> Derivatives:
        small = [position for position in positions if 0 <= natural[position] < _SMALL_THETA]
        if not small:
            return self._by_chain_rule(natural)
        # Extrapolate a parabola through three small values, which gives the one-sided derivatives.
        x = natural[small[0]] / _SMALL_THETA
        weights = [(x - 2) * (x - 3) / 2, -(x - 1) * (x - 3), (x - 1) * (x - 2) / 2]
        points = np.tile(natural, (3, 1))
        points[:, small[0]] = _SMALL_THETA * np.arange(1, 4)
        near = (self._near_zero(point, small[1:]) for point in points)
        return Derivatives(*(np.tensordot(weights, parts, 1) for parts in zip(*near, strict=True)))

    def _by_chain_rule(self, natural: FloatArray) -> Derivatives:
        positive, link = self._specification.positive, self._specification.link(natural)
        slope = 1 / np.where(positive, natural, 1.0)
        _, scores, hessian, _ = self._likelihood.by_group(link)
        hessian = hessian - np.diag(scores.sum(0) * positive)
        return Derivatives(scores * slope, hessian * slope * slope[:, None])


def read_params(params: Any, names: Sequence[str]) -> FloatArray:
    """Return the user's parameter values in the model's order; labelled ones go by label."""
    if isinstance(params, Mapping):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        if set(params.index) != set(names):
            raise HazClustError(
                f"The parameters are labelled {', '.join(map(str, params.index))}, but the "
                f"model's are {', '.join(names)}."
            )
        params = params[list(names)]
    values = np.asarray(params, float)
    if values.shape != (len(names),):
        raise HazClustError(
            f"The model has {len(names)} parameters ({', '.join(names)}); got shape {values.shape}."
        )
    return values


def read_start(params: Any, names: Sequence[str], specification: Specification) -> FloatArray:
    """Return the user's start values on the working scale."""
    natural = read_params(params, names)
    link = specification.link(natural)
    valid = np.isfinite(link)
    for theta in specification.theta_positions:
        valid[theta] = 0 <= natural[theta] < specification.frailty.theta_limit
    if not valid.all():
        wrong = int(np.argmin(valid))
        raise HazClustError(
            f"start_params puts {names[wrong]} at {natural[wrong]:g}, outside its range. Give "
            "values on the scale of params, not their logarithms."
        )
    with np.errstate(all="ignore"):
        return specification.from_link(link)
