"""Choosing among families, penalties, k and C."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._keywords import packed, reject_unknown_keywords
from hazclust._likelihood_model import model_for
from hazclust._statsmodels_keywords import default_cov_type
from hazclust._storage.records import Versioned
from hazclust._typing import BoolArray
from hazclust.clusters.model_choice import better_fit_note, choose
from hazclust.design.readers import DEFAULT_FRAILTY, read_with_frailties
from hazclust.design.request import DataOptions
from hazclust.estimation.clusters import AUTO_CLUSTERS
from hazclust.estimation.options import Options
from hazclust.exceptions import (
    ConvergenceWarning,
    HazClustError,
    HazClustWarning,
    LimitError,
    _warn,
)
from hazclust.families import baseline_named
from hazclust.frames.printing import printable
from hazclust.model import HazClustModel
from hazclust.resampling.estimability import check_refits
from hazclust.resampling.grid import FAMILY_KEYWORDS, Start, fit_grid, merges_subgroups
from hazclust.results import HazClustResults, new_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SETTINGS = 10_000
_TOO_FEW = "Not chosen, since the scores have more subgroups than this. "


@dataclass(frozen=True, repr=False, eq=False)
class SelectionResults(Versioned):
    """The outcome of `select`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each setting: ``baseline``, ``frailty``, ``penalty``, ``n_neighbors``,
        ``n_clusters``, then ``silhouette``, ``llf``, ``aic``, ``bic``, ``theta``, ``converged``,
        the ``reason`` for a failure, any other ``warning``, and whether it is the ``best``. With
        two levels there is also ``theta_outer``.
    best : HazClustResults or None
        The chosen fit; None if no setting converged.
    """

    table: pd.DataFrame
    best: HazClustResults | None
    _criterion: str | None = None  # a pickle of 0.1.0 has none

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the grid of the criterion that was used, and return the figure."""
        from hazclust.report.plots.checks import selection_grid

        return selection_grid(self.table, ax, self._criterion)

    def __repr__(self) -> str:
        return printable(repr(self.table))


def select(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    baseline: str | Sequence[str] = "weibull",
    frailty: str | Sequence[str] | None = DEFAULT_FRAILTY,
    n_clusters: int | str | Sequence[int] = "auto",
    n_neighbors: int | Sequence[int] | None = None,
    penalty: float | Sequence[float] = 1e-3,
    criterion: str = "silhouette",
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> SelectionResults:
    """Fit every combination of the settings given, and choose one.

    The data are read once, and each pair of families is maximised once.

    Parameters
    ----------
    formula, data, groups
        As for `HazClustModel.from_formula`.
    baseline, frailty, n_clusters, n_neighbors, penalty : one value or a list
        The grid. ``n_clusters="auto"`` stands for 2 to 5, of which the mixture solver chooses none
        below the number of subgroups. The frailty is by default the one that the formula names, or
        else the gamma.
    criterion : {"silhouette", "aic", "bic"}
        ``"silhouette"`` is the paper's rule, over the whole grid; it warns if another setting's AIC
        is more than 10 lower. The others choose the families and the penalty, and then the best
        silhouette within 2 of the lowest AIC or BIC. A setting that fails is never chosen.
    n_jobs : int, optional
        The number of joblib workers; -1 is all cores. By default one, or what
        `joblib.parallel_config` says.
    progress : bool
        Show progress bars.
    **options
        One value for any other keyword of `HazClustModel.from_formula` or `HazClustModel.fit`,
        except ``start_params``, ``similarity0`` and ``disp``. `knots` goes to the baselines that
        have knots.

    Returns
    -------
    SelectionResults

    Notes
    -----
    A patient's silhouette is (b − a) / max(a, b), where a is their mean distance in risk score to
    their own cluster and b that to the nearest other one. The table has its mean. It measures how
    well the clusters are separated, not how well the model fits, so compare families by AIC or BIC.

    References
    ----------
    Ragni, A., Cavinato, L. and Ieva, F. Penalized likelihood optimization for adaptive neighborhood
    clustering in time-to-event data with group-level heterogeneity.

    Rousseeuw, P. J. (1987). Silhouettes: a graphical aid to the interpretation and validation of
    cluster analysis. Journal of Computational and Applied Mathematics.

    Examples
    --------
    >>> import hazclust
    >>> from hazclust.datasets import simulate_heart_failure
    >>> data = simulate_heart_failure(seed=1, n_patients=600, n_hospitals=12)
    >>> formula = "Surv(time, status) ~ age + gender"
    >>> grid = {"baseline": ["exponential", "weibull"], "penalty": 0, "criterion": "aic"}
    >>> chosen = hazclust.select(formula, data, "hospital", progress=False, **grid)
    >>> chosen.table[["baseline", "aic", "best"]].round(1)
          baseline     aic   best
    0  exponential  3282.3  False
    1      weibull  3204.8   True
    """
    own = list(inspect.signature(select).parameters)[:-1]
    others = [field.name for field in fields(DataOptions) + fields(Options)]
    reject_unknown_keywords("select", options, dict.fromkeys([*own, *FAMILY_KEYWORDS, *others]))
    check_choice("criterion", criterion, ("silhouette", "aic", "bic"))
    baselines, frailties = _baselines(baseline), _listed("frailty", frailty)
    n_families = len(baselines) * len(frailties)
    shared = _shared_options(criterion, n_families, options)
    settings = _settings(shared, n_families, criterion, penalty, n_neighbors, n_clusters)
    given = packed(DataOptions, options | {"groups": groups})
    cohort, schema, frailties = read_with_frailties(formula, data, frailties, given)
    families = list(product(baselines, frailties))
    advice = "Choose the families first, and give fewer values."
    check_refits(len(families) * len(settings), len(cohort.exit), "settings", advice)

    maxima, table = fit_grid(cohort, schema, families, options, settings, n_jobs, progress)
    too_few = np.zeros(len(table), bool)
    if isinstance(n_clusters, str):
        too_few = merges_subgroups(table, maxima, shared)
    chosen = _mark_best(table, too_few, criterion, has_aic=cohort.weight is None)
    if chosen is None:
        return SelectionResults(table, None, criterion)

    start, setting = maxima[chosen // len(settings)], settings[chosen % len(settings)]
    assert isinstance(start, Start)
    if "cov_type" not in options:
        has_frailty = start.problem.specification.has_frailty
        setting = replace(setting, cov_type=default_cov_type(cohort, schema, has_frailty))
    fitted = start.fit(setting)
    best = new_result(model_for(HazClustModel, start.problem.emit_warnings()), *fitted)
    return SelectionResults(table, best, criterion)


def _mark_best(
    table: pd.DataFrame, too_few: BoolArray, criterion: str, has_aic: bool
) -> int | None:
    """Choose a row among those with enough clusters, and add what was found to the table."""
    table.loc[too_few, "warning"] = (_TOO_FEW + table["warning"][too_few]).str.strip()
    chosen = choose(table[~too_few], criterion)
    table["best"] = table.index == chosen
    if chosen is None:
        failed = table["reason"][~table["converged"]]
        text = "converged with clusters" if table["converged"].any() else "converged"
        _warn(f"No setting {text}, so best is None. {''.join(failed.head(1))}", ConvergenceWarning)
    elif (
        criterion == "silhouette" and has_aic and (text := better_fit_note(table[~too_few], chosen))
    ):
        table.loc[chosen, "warning"] = f"{text} {table['warning'][chosen]}".strip()
        _warn(text, HazClustWarning)
    return chosen


def _baselines(baseline: Any) -> list[str]:
    names = list(dict.fromkeys(baseline_named(name).name for name in _listed("baseline", baseline)))
    if "cox" in names and len(names) > 1:
        raise HazClustError(
            "The Cox baseline's likelihood is partial, so select cannot compare it with a "
            "parametric one. Select among either kind alone, and judge a parametric fit by its "
            "plot_baseline()."
        )
    return names


def _shared_options(criterion: str, n_families: int, options: dict[str, Any]) -> Options:
    """Return the options of `fit` that all settings share. It settles `options["cov_type"]`."""
    is_weighted = options.get("weights") is not None
    if is_weighted and (criterion != "silhouette" or n_families > 1):
        raise HazClustError(
            "A fit with weights= has no AIC or BIC, so select can only choose its clusters, by "
            'criterion="silhouette". Give one baseline and one frailty, and judge the baseline by '
            "plot_baseline()."
        )
    if is_weighted and options.get("cov_type") == "nonrobust":
        raise HazClustError("With weights=, standard errors are robust. Leave cov_type out.")
    if is_weighted or options.get("cov_type") == "cluster":
        options["cov_type"] = "robust"
    return packed(Options, options)


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    listed = list(islice(values, MAX_SETTINGS + 1))  # one more is enough to refuse the grid
    if not listed:
        raise HazClustError(f"{name} is an empty list. Give at least one value.")
    return listed


def _settings(
    shared: Options,
    n_families: int,
    criterion: str,
    penalty: Any,
    n_neighbors: Any,
    n_clusters: Any,
) -> list[Options]:
    given_counts = _listed("n_clusters", n_clusters)
    counts = [c for given in given_counts for c in (AUTO_CLUSTERS if given == "auto" else [given])]
    axes = _listed("penalty", penalty), _listed("n_neighbors", n_neighbors), counts
    sizes = [n_families, *map(len, axes)]
    if math.prod(sizes) > MAX_SETTINGS:
        raise LimitError(
            f"The grid has at least {math.prod(sizes):,} settings, past the limit of "
            f"{MAX_SETTINGS:,}. Choose the families first, and give fewer values of penalty and "
            "n_neighbors: they seldom matter."
        )
    grid = [replace(shared, penalty=p, n_neighbors=k, n_clusters=c) for p, k, c in product(*axes)]
    if criterion == "silhouette" and not any(s.penalty and s.n_clusters != 1 for s in grid):
        raise HazClustError('Without clusters there is no silhouette. Use criterion="aic".')
    if any(setting.penalty for setting in grid):
        shared.warn_of_ignored()
    else:
        replace(grid[0], n_clusters=given_counts[0]).warn_of_ignored()
    # Without a penalty k and C play no part, so those settings are all one.
    return list(dict.fromkeys(s if s.penalty else replace(shared, penalty=0) for s in grid))
