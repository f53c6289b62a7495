"""A result's comparisons of the groups."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._messages import counted, listing
from hazclust._typing import IntArray
from hazclust.estimation.fit import Peers
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.groups.frailty import (
    frailty_table,
    kendall_tau,
    median_hazard_ratio,
    outer_frailty_table,
)
from hazclust.groups.funnel import Comparison, compare, funnel_of
from hazclust.groups.league import league_table
from hazclust.groups.peers import peers_by_level
from hazclust.results._methods.caveats import warn_if_recurrent, warn_of_distorted_frailties
from hazclust.results._methods.core import Core

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Groups(Core):
    """The frailties, and comparisons of the groups."""

    @property
    def frailties(self) -> pd.DataFrame:
        """By group: the posterior mean ``estimate``, 95 % ``lower`` and ``upper``, and counts.

        The interval allows for the uncertainty of the parameters too. At θ = 0 every row is 1 with
        the interval [1, 1]. That restates the estimate of θ, and is no evidence that the groups
        are alike: θ's interval says how much they may differ.

        With two levels, those compare a group with its own outer group, which ``compared_with``
        names. ``overall``, ``overall_lower`` and ``overall_upper`` hold both frailties, and compare
        it with all groups; the risk score uses ``overall``.
        """
        warn_of_distorted_frailties(self._fit, self._problem)
        return self._frailties.copy()

    @property
    def outer_frailties(self) -> pd.DataFrame | None:
        """The same by outer group, with their number of ``groups``; None without ``within=``."""
        if not self._fit.grouping.is_nested:
            return None
        warn_of_distorted_frailties(self._fit, self._problem)
        return outer_frailty_table(self._fit, self._schema.grouping.labels(1))

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ between the times of two like patients in one group.

        With two levels it is among the patients of one outer group, and so follows `theta` alone.
        """
        return kendall_tau(self._fit.specification.frailty, self.theta)

    @property
    def median_hazard_ratio(self) -> float:
        """The median hazard ratio between the worse and the better of two random groups.

        With two levels they are of one outer group; the summary also gives the outer level's.
        """
        return median_hazard_ratio(self._fit.specification.frailty, self.theta)

    def compare_groups(self, *, against: str | None = None, level: str = "inner") -> pd.DataFrame:
        """Compare each group's events with those expected of its patients in the average group.

        Parameters
        ----------
        against : {"own", "all"}, optional
            With two levels, whether a group is compared and ranked among those of its own outer
            group, which is the default, or among all. The column ``compared_with`` then says which.
        level : {"inner", "outer"}
            With two levels, ``"outer"`` compares the outer groups, such as the hospitals under
            ``groups="id", within="hospital"``. The limits of their ratios allow for the frailties
            of the groups within them.

        Returns
        -------
        pandas.DataFrame
            By group: the events ``observed`` and ``expected``; their ``ratio``, with the exact 95 %
            limits ``ratio_lower`` and ``ratio_upper``; the ``shrunk`` ratio, with ``shrunk_lower``
            and ``shrunk_upper``; ``chance_worse``, the chance that the true ratio is above 1; and
            ``rank_lower`` and ``rank_upper``, 95 % limits for the rank, where 1 has the lowest
            hazard. With ``frailty="none"`` nothing is shrunk, and only the first five are given.

        Notes
        -----
        ``expected`` is the group's cumulative hazard over its time at risk, without its frailty,
        scaled so that the expected events of all groups sum to those observed. ``shrunk`` is the
        predicted frailty over the mean of all of them, weighted by ``expected``. So both ratios
        compare with the average of these groups, whatever the frailty's distribution.

        The limits of the shrunk ratio and of the rank, and the chance, allow for the uncertainty
        of θ and of the other parameters. They have width also when θ is estimated at 0. With two
        levels they come from fixed draws, and a chance is right to about 0.01. A group that is
        alone in its outer group, or whose outer group has no event, has no ratio against its own.

        A group that has a stratum or a covariate's level to itself has no ratio, and is left out of
        the others' average and ranks. If a term describes groups, as teaching status does, each is
        compared with groups like it. A warning tells of either.

        References
        ----------
        Goldstein, H. and Spiegelhalter, D. J. (1996). League tables and their limitations. Journal
        of the Royal Statistical Society, Series A.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.compare_groups()[["observed", "expected", "ratio", "shrunk"]].head(2).round(2)
                  observed  expected  ratio  shrunk
        hospital
        H01             26     30.66   0.85    0.89
        H02             16     32.24   0.50    0.60
        """
        comparison, labels = self._compared(against, level)
        table = league_table(self._fit, comparison, labels)
        grouping = self._schema.grouping
        if grouping.is_nested and not comparison.level:
            is_own = self._reference_sets(against).any()
            table["compared_with"] = grouping.labels(1)[grouping.codes(1)] if is_own else "all"
        return table

    def plot_funnel(
        self, ax: Axes | None = None, *, against: str | None = None, level: str = "inner"
    ) -> Figure:
        """Draw each group's ratio of observed to expected events, within 95 and 99.8 % limits.

        The exact limits hold if the groups do not differ at all. The widened ones add the spread
        between these groups, and show which are unusual even so. Groups outside the exact 99.8 %
        limits are named, the most extreme first, as far as there is room.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        against, level : str, optional
            As for `compare_groups`.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        The exact limits are Poisson, and the widened ones negative binomial, with the variance of
        the true ratios estimated from the observed and expected events. At the outer level both
        also hold the variance of the inner frailties. That differs from group to group, so the
        limits are not smooth.

        References
        ----------
        Spiegelhalter, D. J. (2005). Funnel plots for comparing institutional performance.
        Statistics in Medicine.
        """
        from hazclust.report.plots.groups import funnel

        comparison, labels = self._compared(against, level)
        shown = comparison.has_peers
        note = "" if comparison.level else self._caption(self._reference_sets(against))
        if not shown.all():
            note += f"\n({(~shown).sum():,} without peers not shown)"
        return funnel(funnel_of(comparison.counts.take(shown)), labels[shown], ax, note.strip())

    def plot_frailties(
        self, ax: Axes | None = None, *, against: str | None = None, level: str = "inner"
    ) -> Figure:
        """Draw each group's frailty with its 95 % interval, by rank, and return the figure.

        Where there are too many groups to name all, those whose interval excludes 1 are named, the
        most extreme first, as far as there is room. `against` is as for `compare_groups`, and
        ``level="outer"`` draws `outer_frailties`.
        """
        from hazclust.report.plots.groups import caterpillar

        sets = self._reference_sets(against, self._level(level))
        if level == "outer" and (outer := self.outer_frailties) is not None:
            return caterpillar(outer, str(outer.index.name), ax, "")
        table = self.frailties
        if self._fit.grouping.is_nested and not sets.any():
            table[["estimate", "lower", "upper"]] = table.filter(like="overall")
        return caterpillar(table, str(self._group_labels.name), ax, self._caption(sets))

    @cached_property
    def _frailties(self) -> pd.DataFrame:
        grouping = self._schema.grouping
        outer_labels = grouping.labels(1) if grouping.is_nested else None
        return frailty_table(self._fit, self._group_labels, outer_labels)

    def _compared(self, against: str | None, level: str) -> tuple[Comparison, pd.Index]:
        """Set up a comparison, and warn of whatever changes its meaning."""
        level_number, fit = self._level(level), self._fit
        sets = self._reference_sets(against, level_number)
        advice = "Fit without weights, and adjust by covariates."
        fit.require("counts", "A comparison of the groups by their counts of events", advice)
        before_entry: np.ndarray = np.zeros(self.n_groups)
        if fit.specification.left_truncation:
            before_entry = self._problem.likelihood.expected_before_entry(fit.working)
        labels = self._schema.grouping.labels(1) if level_number else self._group_labels
        # Results that lost their rows in an earlier release do not know their peers.
        peers = self._peers
        is_alone, traits = peers[level_number] if peers else (np.zeros(len(sets), bool), ())
        comparison = compare(fit, before_entry, level_number, sets, is_alone)
        warn_if_recurrent(fit, self._problem, "A comparison of the groups")
        if sets.any() and peers:
            # What the outer groups share does not matter within them.
            traits = tuple(name for name in traits if name not in peers[1].traits)
            is_alone = is_alone & (np.bincount(sets) > 1)[sets]
        if is_alone.any():
            _warn(
                f"There is no ratio for {counted(int(is_alone.sum()), 'group')} ({labels.name} "
                f"{listing(labels[is_alone])}). Such a group is alone in its stratum or at a "
                "level of a covariate, or its strata have no events, so the model expects just "
                "the events that it had. To compare it, merge that stratum or level with another.",
                DataWarning,
            )
        if traits:
            _warn(
                f"Within each {labels.name} there is only one value of "
                f"{listing(traits, quote=False)}, so each is compared with those like it, and not "
                "with the average of all. For that, fit a model of the patients' own traits alone.",
                DataWarning,
            )
        return comparison, labels

    @property
    def _peers(self) -> tuple[Peers, ...]:
        if self._problem.cohort is None or self.n_groups < 2:
            return self._fit.peers
        return peers_by_level(self._rows, self._schema)

    def _reference_sets(self, against: str | None, level: int = 0) -> IntArray:
        """Number the sets of groups that are compared with each other."""
        grouping = self._fit.grouping
        if against is not None:
            check_choice("against", against, ("own", "all"))
        if against == "own":
            self._fit.require("second level", 'against="own"')
            if level:
                raise HazClustError("The outer groups are compared with all. Leave out against=.")
        if level or against == "all" or not grouping.is_nested:
            return np.zeros(grouping.count(level), int)
        return grouping.codes(1)

    def _caption(self, sets: IntArray) -> str:
        if not self._fit.grouping.is_nested:
            return ""
        return f"Against own {self._schema.outer_name}" if sets.any() else "Against all groups"
