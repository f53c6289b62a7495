"""A result's descriptions of its clusters."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import sparse

from hazclust.clusters import tables as cluster_tables
from hazclust.descriptive.counts import events_recur
from hazclust.descriptive.description import variables_to_describe
from hazclust.descriptive.profile import profile
from hazclust.estimation.loop import Iteration
from hazclust.exceptions import ClusterWarning, HazClustError, _warn
from hazclust.graph.cuts.silhouette import bell_curve_silhouette, silhouette_samples
from hazclust.graph.memory import check_graph_size
from hazclust.problem import DATA_REMOVED
from hazclust.report.clusters import verdict_on_scores
from hazclust.report.table_one import format_profile
from hazclust.results._methods.core import Core
from hazclust.results.subgroups import SubgroupResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Clusters(Core):
    """Tables and plots of the clusters."""

    @property
    def clusters(self) -> pd.Series | None:
        """Each row's cluster, from 1 by rising risk; None at ``penalty=0``.

        Unless ``cluster_on="patient"``, the clusters hold the outcomes, through the groups'
        frailties. Do not use them as strata or as a covariate; see `fit_cluster_baselines`.
        """
        self._remember_clusters()
        return self._clustering and self._by_patient(self._clustering.labels + 1, "cluster")

    @property
    def risk_score(self) -> pd.Series | None:
        """Each row's ``x' beta + offset + log(frailty)``; None after `remove_data`.

        With ``id=``, all rows of a patient have the score of their first, and so its cluster. It
        holds the frailty also under ``cluster_on="patient"``, where the clusters' score is
        ``predict(marginal=True)``.
        """
        return self._assignment and self._by_patient(self._assignment.risks, "risk")

    @property
    def silhouette_samples(self) -> pd.Series | None:
        """Each row's silhouette; None at ``penalty=0``."""
        if self._clustering is None:
            return None
        values = silhouette_samples(self._clustered_scores, self._clustering.labels)
        return self._by_patient(values, "silhouette")

    @cached_property
    def similarity(self) -> sparse.csr_array | None:
        """The similarity matrix S, by the patients' first rows; None at ``penalty=0``."""
        if self._clustering is None:
            return None
        check_graph_size(self.n_patients, self._clustering.n_neighbors)
        matrix = self._clustering.graph(self._clustered_scores).matrix
        matrix.sort_indices()
        return matrix

    @property
    def n_neighbors(self) -> int | None:
        """The number of neighbours in the graph; None at ``penalty=0``."""
        return self._fit.clusters.n_neighbors if self._fit.clusters else None

    @property
    def n_components(self) -> int | None:
        """The number of connected components of S, of which a cluster may hold several."""
        return self._fit.clusters.n_components if self._fit.clusters else None

    @property
    def silhouette(self) -> float | None:
        """The mean silhouette; None at ``penalty=0``."""
        return self._fit.clusters.silhouette if self._fit.clusters else None

    @property
    def silhouette_reference(self) -> float | None:
        """The silhouette of one bell curve cut into as many bands: no subgroups at all."""
        return self.n_clusters and bell_curve_silhouette(self.n_clusters)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the loop; empty at ``penalty=0``."""
        index = pd.RangeIndex(1, len(self._fit.history) + 1, name="iteration")
        frame = pd.DataFrame(list(self._fit.history), index, list(Iteration._fields))
        return frame.rename(columns={"trace_weight": "lambda"})

    def cluster_profile(self, data: Any = None, *, formatted: bool = False) -> pd.DataFrame:
        """Return a Table 1 by cluster. It has no p-values: the covariates made the clusters.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            More columns to describe, on the index of the frame that was fitted. Durations are
            shown in days, and dates in years unless `formatted`. A frame of other patients is
            refused.
        formatted : bool
            Give text such as ``81.4 (8.27)`` in place of numbers.

        Returns
        -------
        pandas.DataFrame
            A column for each cluster and one for ``"all"``. The numbers are indexed by variable,
            level and statistic. Matched sets are not listed.
        """
        rows, categorical = self._rows, set(self._schema.categorical_variables)
        variables, unlisted = variables_to_describe(rows, self._schema, data)
        variables = variables.drop(columns=list(unlisted))
        measured = variables.select_dtypes(["number", "datetime", "datetimetz"]).columns
        categorical |= set(variables.columns) - set(measured)
        table = profile(rows, self._labels, variables, categorical)
        dates = [name for name in variables if variables[name].dtype.kind == "M"]
        return format_profile(table, dates, events_recur(rows)) if formatted else table

    def subgroups(self) -> SubgroupResults:
        """Say whether the scores fall into separate subgroups, whatever the clusters are.

        The score is the one that ``cluster_on`` names. It also works at ``penalty=0``.

        Returns
        -------
        SubgroupResults

        Notes
        -----
        The candidates are the valleys of the best normal mixture, by BIC, of one to five
        components. A valley counts if it lies a fifth below the lower peak beside it, and the
        numbers of patients in and beside it confirm that.

        Subgroups need not be hidden ones, so the printed verdict names their cause: the groups, if
        the valleys come from the frailties, or a variable whose values all but give them. If a
        coefficient is infinite there is no verdict, and a warning says so.

        References
        ----------
        McLachlan, G. and Peel, D. (2000). Finite Mixture Models. Wiley.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.subgroups().count
        1
        """
        found = self._subgroups
        if found is None:
            failed = "This fit failed, and left no scores to look at. See the summary's notes."
            raise HazClustError(failed if self._assignment else DATA_REMOVED)
        if found.cause == "infinite":
            _warn(f"{verdict_on_scores(found)}.", ClusterWarning)
        columns = {"position": found.positions, "depth": found.depths}
        table = pd.DataFrame(columns, pd.RangeIndex(1, found.count, name="valley"), copy=True)
        return SubgroupResults(found.count, table, verdict_on_scores(found))

    def cluster_by_group(self) -> pd.DataFrame:
        """Return each group's mix of clusters.

        It shows case mix only under ``cluster_on="patient"``. By default the score holds the
        group's own frailty, which moves all its patients together, and a warning says so.

        Returns
        -------
        pandas.DataFrame
            ``n``, then ``share_1`` to ``share_C``, the ``dominant`` cluster (the lowest, if
            several are equal) and its ``dominant_share``.
        """
        mix = cluster_tables.mix_by_group(self._rows.patients, self._labels, self._group_labels)
        if self._fit.options.with_frailty and self._fit.groups_differ and self.n_clusters != 1:
            _warn(
                "These shares are not case mix. The clustered score holds each group's estimated "
                f"frailty, so the {self.n_groups:,} groups would differ here even with the same "
                'patients. To compare case mix, use fit(cluster_on="patient").',
                ClusterWarning,
            )
        return mix

    def silhouette_table(self) -> pd.DataFrame:
        """Return the silhouette of each number of clusters tried, beside that of one bell curve.

        Returns
        -------
        pandas.DataFrame
            ``silhouette`` (NaN where the fit did not converge) and ``bell_curve``.
        """
        return cluster_tables.silhouettes(self._fit.cluster_summary)

    def plot_risk_scores(self, ax: Axes | None = None) -> Figure:
        """Draw the clustered scores with boundaries, density and valleys, and return the figure."""
        from hazclust.report.plots.clusters import risk_scores

        scores, boundaries = self._clustered_scores, self._fit.cluster_summary.boundaries
        with_frailty = self._fit.options.with_frailty
        return risk_scores(scores, self._labels, boundaries, self._subgroups, with_frailty, ax)

    def plot_cluster_by_group(self, ax: Axes | None = None) -> Figure:
        """Draw the shares of `cluster_by_group`, with its warning, and return the figure."""
        from hazclust.report.plots.clusters import mix_by_group

        return mix_by_group(self.cluster_by_group(), str(self._group_labels.name), ax)

    def plot_silhouettes(self, ax: Axes | None = None) -> Figure:
        """Draw each patient's silhouette beside the bell-curve reference, and return the figure."""
        from hazclust.report.plots.clusters import silhouettes

        reference = bell_curve_silhouette(len(self._fit.cluster_summary.sizes))
        if self.n_clusters == 1:
            raise HazClustError("One cluster has no silhouettes. Fit at least two.")
        return silhouettes(
            silhouette_samples(self._clustered_scores, self._labels), self._labels, reference, ax
        )

    def plot_convergence(self, ax: Axes | None = None) -> Figure:
        """Draw the changes that the stopping rules watch, by iteration, and return the figure."""
        from hazclust.report.plots.checks import convergence

        self._fit.require("clusters")
        options = self._fit.options
        return convergence(self.history, (options.tol_loglike, options.tol_similarity), ax)

    def _by_patient(self, values: Any, name: str) -> pd.Series:
        return self._by_row(self._rows.to_rows(values), name)
