"""A result's comparisons of the groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hazclust.results._core import Core

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Groups(Core):
    """How the hospitals stand."""

    def plot_frailties(self, ax: Axes | None = None) -> Figure:
        """Draw each group's frailty with its 95 % interval, by rank, and return the figure."""
        from hazclust.report.plots.groups import caterpillar

        return caterpillar(self.frailties, str(self._group_labels.name), ax)
