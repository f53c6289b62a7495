"""A result's comparisons of the groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import HazClustError
from hazclust.inference.funnel import Counts, funnel_of, group_counts, has_peers
from hazclust.inference.league import league_table
from hazclust.results._core import Core

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Groups(Core):
    """How the hospitals stand."""

    def compare_groups(self, *, against: str | None = None) -> pd.DataFrame:
        """Compare each group's events with those expected of its patients in the average group.

        Parameters
        ----------
        against : {"own", "all"}, optional
            With two levels, whether a group is compared and ranked among those of its own outer
            group, which is the default, or among all. The column ``compared_with`` then says which.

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
        compare with the average of these groups, whatever the frailty's law.

        The limits of the shrunk ratio and of the rank, and the chance, allow for the uncertainty
        of θ and of the other parameters. They have width also when θ is estimated at 0. With two
        levels they come from fixed draws, and a chance is right to about 0.01. A group that is
        alone in its outer group, or whose outer group has no event, has no ratio against its own.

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
        sets, nesting = self._sets(against), self._schema.nesting
        table = league_table(self._fit, self._expected_before_entry, self._group_labels, sets)
        if nesting is not None:
            table["compared_with"] = nesting.labels[sets] if sets.any() else "all"
        return table

    def plot_funnel(self, ax: Axes | None = None, *, against: str | None = None) -> Figure:
        """Draw each group's ratio of observed to expected events, within 95 and 99.8 % limits.

        The exact limits hold if the groups do not differ at all. The widened ones add the spread
        between these groups, and show which are unusual even so. Groups outside the exact 99.8 %
        limits are named, the most extreme first, as far as there is room.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        against : {"own", "all"}, optional
            As for `compare_groups`.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        The exact limits are Poisson, and the widened ones negative binomial, with the variance of
        the true ratios estimated from the observed and expected events.

        References
        ----------
        Spiegelhalter, D. J. (2005). Funnel plots for comparing institutional performance.
        Statistics in Medicine.
        """
        from hazclust.report.plots.groups import funnel

        sets = self._sets(against)
        counts = group_counts(self._fit, self._expected_before_entry, sets)
        shown = has_peers(counts, sets)
        found = funnel_of(Counts(counts.observed[shown], counts.expected[shown]))
        note = self._comparison(sets)
        if not shown.all():
            note += f"\n({(~shown).sum():,} without peers not shown)"
        return funnel(found, self._group_labels[shown], ax, note)

    def plot_frailties(
        self, ax: Axes | None = None, *, against: str | None = None, level: str = "inner"
    ) -> Figure:
        """Draw each group's frailty with its 95 % interval, by rank, and return the figure.

        Where there are too many groups to name all, those whose interval excludes 1 are named, the
        most extreme first, as far as there is room. `against` is as for `compare_groups`, and
        ``level="outer"`` draws `outer_frailties`.
        """
        from hazclust.report.plots.groups import caterpillar

        sets = self._sets(against)
        if self._level(level) and (outer := self.outer_frailties) is not None:
            if against == "own":
                raise HazClustError("The outer groups are compared with all. Leave out against=.")
            return caterpillar(outer, str(outer.index.name), ax, "")
        table = self.frailties
        if self._schema.nesting and not sets.any():
            table[["estimate", "lower", "upper"]] = table.filter(like="overall")
        return caterpillar(table, str(self._group_labels.name), ax, self._comparison(sets))

    def _keep_peers(self) -> None:
        """Keep what a comparison needs of the rows, before they are removed."""

    def _sets(self, against: str | None) -> IntArray:
        """Number the sets of groups that are compared with each other."""
        outer = self._fit.outer
        if against is not None:
            check_choice("against", against, ("own", "all"))
        if against == "own" and outer is None:
            raise HazClustError('against="own" needs a model with two levels. Give it within=.')
        return np.zeros(self.n_groups, int) if outer is None or against == "all" else outer

    def _comparison(self, sets: IntArray) -> str:
        if self._schema.nesting is None:
            return ""
        return f"Against own {self._schema.outer_name}" if sets.any() else "Against all groups"

    @property
    def _expected_before_entry(self) -> FloatArray:
        self._fit.refuse_if_weighted(
            "A comparison of the groups by their counts of events",
            "See frailties, or fit without weights and adjust by covariates.",
        )
        if not self._fit.specification.left_truncation:
            return np.zeros(self.n_groups)
        return self._problem.likelihood.expected_before_entry(self._fit.working)
