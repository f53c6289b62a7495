import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import silhouette_samples

from hazclust.exceptions import HazClustError
from tests.helpers import model_of
from tests.report.drawn import labelled, legend, texts

NAMES = ["Cluster 1", "Cluster 2", "Cluster 3"]


def survival_curves(ax):
    """Return each cluster's steps and its dashed curve."""
    steps = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    return steps, [line for line in ax.lines if line.get_linestyle() == "--"]


@pytest.mark.parametrize(("late", "until"), [(False, 60), (True, None), (True, 500)])
def test_kaplan_meier_and_the_numbers_at_risk(cohort, ax, late, until):
    # Whole days give ties, and exits that fall on the ticks.
    data = cohort.assign(entry=late * (20 + cohort.index % 3 * 10.5))
    data["exit"] = data["entry"] + np.ceil(data["time"])
    result = model_of(data, f"Surv({'entry, ' * late}exit, status) ~ age + modmcs").fit(3)
    result.plot_survival(ax, until=until)
    start, end = data["entry"].min(), min(data["exit"].max(), until or np.inf)
    ticks = [tick for tick in ax.get_xticks() if start <= tick <= end]
    assert ticks[0] == start
    assert ax.get_xlim()[0] <= start < end <= ax.get_xlim()[1] < 1.1 * end

    table, steps = ["At risk"], survival_curves(ax)[0]
    for name, line, (_, rows) in zip(NAMES, steps, data.groupby(result.clusters), strict=True):
        entry, exit = rows["entry"], rows["exit"]
        deaths = exit[(rows["status"] == 1) & (exit <= end)].value_counts().sort_index()
        points = [(start, 1.0)]
        for time, count in deaths.items():
            at_risk = ((entry < time) & (time <= exit)).sum()
            points.append((time, points[-1][1] * (1 - count / at_risk)))
        assert_allclose(line.get_xydata(), [*points, (min(end, exit.max()), points[-1][1])])
        table += [name, *(str(((entry <= tick) & (tick <= exit)).sum()) for tick in ticks)]
    assert texts(ax.texts) == table
    assert [text.xy[0] for text in ax.texts if text.get_text().isdigit()] == 3 * ticks
    assert all(text.xy[1] == 0 for text in ax.texts)
    heights = [text.xyann[1] for text in ax.texts if not text.get_text().isdigit()]
    assert (np.diff([0, *heights]) < 0).all()
    assert legend(ax) == [*NAMES, "Kaplan-Meier", "fitted"]


@pytest.mark.parametrize("start", [0, 2])
def test_the_fitted_curve_of_like_patients_is_their_survival(cohort, ax, start):
    data = cohort[cohort["time"] > start].assign(entry=start, old=cohort["age"] > 80)
    # One patient of each kind is followed alone for the last 30 days.
    data.loc[data.groupby("old")["time"].idxmax(), "time"] = 120
    result = model_of(data, "Surv(entry, time, status) ~ old", frailty="none").fit(2)
    result.plot_survival(ax)
    coef, rho, scale = result.params
    for old, line in zip((0, 1), survival_curves(ax)[1], strict=True):
        time, survival = line.get_data()
        assert (time[0], time[-1]) == pytest.approx((start, 120))
        assert_allclose(survival, np.exp(-scale * np.exp(coef * old) * (time**rho - start**rho)))


def test_a_survival_plot_must_end_after_it_starts(result, ax):
    with pytest.raises(HazClustError, match="until must be after"):
        result.plot_survival(ax, until=0)


def test_the_histogram_counts_each_clusters_scores(result, ax):
    result.plot_risk_scores(ax)
    scores, floor = result.risk_score, 0
    by_cluster = scores.groupby(result.clusters)
    for bars, (_, own) in zip(ax.containers, by_cluster, strict=True):
        counts = np.histogram(own, len(bars), (scores.min(), scores.max()))[0]
        assert [bar.get_height() for bar in bars] == counts.tolist()
        assert_allclose([bar.get_y() for bar in bars], floor)
        floor = floor + counts
    boundaries = [line.get_xdata()[0] for line in ax.lines[:-1]]
    assert (by_cluster.max().iloc[:-1] <= boundaries).all()
    assert (by_cluster.min().iloc[1:] >= boundaries).all()
    assert legend(ax) == [*NAMES, "boundary", "density"]


@pytest.mark.parametrize("n_groups", [45, 46])
def test_the_mix_is_stacked_from_the_lowest_risk_to_the_highest(cohort, ax, n_groups):
    data = cohort.assign(ward=np.random.default_rng(0).integers(n_groups, size=600))
    result = model_of(data, groups="ward", frailty="none").fit(3)
    result.plot_cluster_by_group(ax)
    tops, edges, floors = zip(*(patch.get_data() for patch in ax.patches), strict=True)
    shares, widths = np.subtract(tops, floors).T, np.diff(edges[0])
    assert all(patch.get_fill() for patch in ax.patches)
    assert_allclose(floors, [np.zeros(n_groups), *tops[:-1]])
    assert (np.diff(shares @ [1, 2, 3]) > -1e-12).all()
    assert legend(ax) == NAMES
    assert ax.yaxis.get_major_formatter()(0.4) == "40%"
    counts = pd.crosstab(data["ward"], result.clusters)
    if n_groups == 45:
        named = counts.loc[[int(text) for text in texts(ax.get_xticklabels())]]
        assert_allclose(shares, named.div(named.sum(axis=1), axis=0), atol=1e-12)
        assert_allclose(edges[0][:-1] + widths / 2, ax.get_xticks())
        assert ax.get_xlabel() == "ward"
    else:
        assert sorted(np.rint(shares * widths[:, None]).tolist()) == sorted(counts.values.tolist())
        assert "46 groups (ward)" in ax.get_xlabel()


def test_the_silhouettes_drawn_are_scikit_learns(result, ax):
    result.plot_silhouettes(ax)
    values = silhouette_samples(result.risk_score.to_frame(), result.clusters)
    below = -1
    for cluster, shape, tick in zip((1, 2, 3), ax.collections, ax.get_yticks(), strict=True):
        outline = np.unique(shape.get_paths()[0].vertices[:, ::-1], axis=0)
        height, reach = outline[outline[:, 1] != 0].T
        assert_allclose(reach, np.sort(values[result.clusters == cluster]), atol=1e-6)
        assert abs(tick - height.mean()) <= 1
        assert height.min() > below
        below = height.max()
    assert texts(ax.get_yticklabels()) == NAMES
    assert legend(ax) == [f"mean, {values.mean():.3f}", "one bell curve, 0.529"]
    assert_allclose(labelled(ax, "mean").get_xdata(), values.mean())
    assert_allclose(labelled(ax, "one bell").get_xdata(), 0.529, atol=5e-4)
