"""The parameters and clusters of a model, pooled over its imputations."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import HazClustError
from hazclust.imputation.checks import Imputation, paired_rows, subset_may_differ
from hazclust.imputation.pooled_theta import PooledTheta, ThetaScale
from hazclust.imputation.rubin import Pooled, PooledCoefficients, combine
from hazclust.inference import wald
from hazclust.inference.estimates import Estimates


class PooledFit:
    """Rubin's rules, applied to each parameter on the scale where it is nearest to normal."""

    def __init__(self, imputations: Sequence[Imputation]):
        self.imputations, self.fits = imputations, [each.fit for each in imputations]
        self.specification, self.names = self.fits[0].specification, list(self.fits[0].names)
        n_events = round(np.mean([fit.group_events.sum() for fit in self.fits]))
        self.df_complete = max(n_events - self.specification.n_parameters, 1)
        each = [Estimates(fit).coefficients() for fit in self.fits]
        self.coefficients = PooledCoefficients(each, self.df_complete)

    @cached_property
    def thetas(self) -> dict[int, PooledTheta]:
        """The frailty variances, by their position among the parameters."""
        pooled = {}
        for variance in self.fits[0].variances:
            scale = ThetaScale.of(self.fits, variance.level)
            thetas = [fit.thetas[variance.level] for fit in self.fits]
            errors = [scale.error(each, variance.level) for each in self.imputations]
            pooled[variance.position] = PooledTheta(scale, thetas, errors)
        return pooled

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The ``estimate``, ``se``, ``df`` and ``fmi`` of each parameter, on its natural scale."""
        link = self._link
        values = self.specification.natural(link.estimate)
        errors = link.error * np.where(self.specification.positive, values, 1.0)
        table = np.c_[values, errors, link.df, link.fmi]
        for position, theta in self.thetas.items():
            table[position] = theta.estimate, theta.error, theta.df, theta.fmi
        return pd.DataFrame(table, self.names, ["estimate", "se", "df", "fmi"])

    def bounds(self, alpha: float) -> FloatArray:
        """Return the lower and upper limit of each parameter."""
        bounds = self.specification.natural(self._link.bounds(alpha)).T
        for position, theta in self.thetas.items():
            bounds[position] = theta.bounds(alpha)
        return bounds

    def cluster_shares(self, labels: Iterable[IntArray]) -> pd.DataFrame:
        """Return how often each row of the first fit is in each cluster, from each fit's labels."""
        counts = sorted({len(fit.cluster_summary.sizes) for fit in self.fits})
        if len(counts) > 1:
            raise HazClustError(
                f"The fits differ in their number of clusters, from {counts[0]} to {counts[-1]}, "
                "so a cluster's number does not mean the same. Fit all with one n_clusters."
            )
        if len({fit.options.cluster_on for fit in self.fits}) > 1:
            raise HazClustError("The fits differ in cluster_on. Fit all with the same.")
        first, may_differ = self.imputations[0].problem.rows, subset_may_differ(self.imputations)
        tally = np.zeros((len(first.exit), counts[0]))
        for number, (each, by_patient) in enumerate(zip(self.imputations, labels, strict=True), 1):
            rows = paired_rows(first, each.problem.rows, (1, number), may_differ).rows
            if rows.max() < 0:
                raise HazClustError("The index does not pair the rows. Give every frame the same.")
            tally[rows >= 0, each.problem.rows.to_rows(by_patient)[rows[rows >= 0]]] += 1
        shares = tally / tally.sum(axis=1, keepdims=True)
        clusters = pd.RangeIndex(1, counts[0] + 1, name="cluster")
        return pd.DataFrame(shares[first.given_rows], first.given_index.copy(), clusters)

    @cached_property
    def _link(self) -> Pooled:
        """Pool on the link scale. Each θ has a placeholder here, and is pooled in `thetas`."""
        values, variances = [], []
        for fit in self.fits:
            link, jacobian = fit.specification.to_link(fit.working)
            link[list(fit.specification.theta_positions)] = 0
            values.append(link)
            variances.append(wald.variances(jacobian, fit.covariance))
        return combine(np.array(values), np.array(variances), self.df_complete)
