import numpy as np
import pytest
from scipy import optimize, stats

from hazclust.graph.cuts.bins import Bins
from hazclust.graph.cuts.subgroups import find_subgroups
from hazclust.graph.cuts.unimodal import unimodal_bic
from hazclust.graph.ranking import Ranking
from tests.graph.cuts.test_mixture import draw


def subgroups_of(risks):
    return find_subgroups(Ranking.of(risks))


@pytest.mark.parametrize("n", [100, 1000, 100_000])
@pytest.mark.parametrize("law", [stats.norm(70, 12), stats.gamma(2, 40, 9), stats.uniform(50, 40)])
def test_a_continuum_is_one_also_in_whole_years(law, n):
    age = law.rvs(n, random_state=0)
    assert subgroups_of(0.08 * age).count == subgroups_of(0.08 * np.rint(age)).count == 1


@pytest.mark.parametrize(
    "design",
    [
        ((0, 4),),
        ((-4, 0, 4), 1.0, (0.7, 0.2, 0.1)),
        ((-8, -5, 5), (0.3, 0.3, 3)),
        ((-8, -4, 0, 4, 8),),
    ],
)
def test_separate_groups_are_counted(design):
    found = subgroups_of(draw(0, 1500, *design)[0])
    assert np.searchsorted(design[0], found.positions).tolist() == list(range(1, len(design[0])))


@pytest.mark.parametrize("n", [400, 100_000])
def test_the_steps_of_a_count_are_no_subgroups(n):
    rng = np.random.default_rng(0)
    assert subgroups_of(0.5 * rng.poisson(3, n)).count == 1
    assert subgroups_of(0.3 * rng.integers(60, 80, n)).count == 1
    assert subgroups_of(draw(0, n, (-5, 0, 5))[0].round()).count == 3
    for seed in range(4):
        assert subgroups_of(draw(seed, n, (0, 4, 8, 12, 16))[0].round()).count == 5


@pytest.mark.parametrize("n", [500, 3000])
@pytest.mark.parametrize("law", [stats.uniform(0, 5), stats.expon(0, 1.2)])
def test_one_true_valley_does_not_vouch_for_the_ripples_beside_it(law, n):
    for seed in range(4):
        assert subgroups_of(law.rvs(n, random_state=seed) + 9 * (np.arange(n) % 5 < 2)).count == 2


def test_a_rare_strong_yes_no_covariate_makes_one_subgroup():
    risks = np.repeat([0, 0.4, 0.85, 1.25, 3.2, 3.6, 4.05, 4.45], [292, 260, 118, 97, 6, 6, 5, 5])
    assert subgroups_of(risks).count == 2
    risks = np.repeat([0, 0.4, 0.75, 1.15, 3.1, 3.5, 3.85, 4.25], [292, 260, 118, 97, 11, 11, 6, 5])
    assert subgroups_of(risks).count == 2


def test_the_valley_and_density_are_those_of_the_law():
    def density(x):
        return 0.7 * stats.norm.pdf(x) + 0.3 * stats.norm.pdf(x, 4)

    found = subgroups_of(draw(0, 100_000, (0, 4), 1.0, (0.7, 0.3))[0])
    valley, grid = optimize.fminbound(density, 0, 4), np.linspace(-4, 8, 50)
    assert found.positions == pytest.approx([valley], abs=0.03)
    assert found.depths == pytest.approx([1 - density(valley) / density(4)], abs=0.02)
    assert found.density(grid) == pytest.approx(density(grid), abs=0.005)


def test_a_shallow_valley_does_not_count_however_certain():
    assert subgroups_of(draw(0, 100_000, (0, 2.4))[0]).count == 1


def test_order_and_origin_change_only_the_positions():
    risks = draw(0, 600, (-4, 0, 4))[0]
    first, second = subgroups_of(risks), subgroups_of(risks[::-1] + 50)
    assert second.positions == pytest.approx(first.positions + 50, abs=1e-8)
    assert second.depths == pytest.approx(first.depths, abs=1e-8)


def test_a_stray_is_no_subgroup_and_its_score_is_not_kept():
    found = subgroups_of(np.r_[draw(0, 300, (0,))[0], 40.0])
    assert found.count == 1
    assert found.means.max() < 3


@pytest.mark.parametrize(
    ("risks", "count"),
    [([1.0], 1), ([0.0, 9.0], 1), ([2.0] * 50, 1), ([0.0, 0.1] * 50, 1), ([0.0, 500.0] * 50, 2)],
)
def test_few_distinct_scores(risks, count):
    assert subgroups_of(np.array(risks)).count == count


@pytest.mark.parametrize("law", [stats.johnsonsb(0.5, 1), stats.johnsonsu(1, 1.5)])
def test_the_rival_curve_nearly_reaches_scipys_maximum(law):
    risks = law.ppf((np.arange(200) + 0.5) / 200)
    bins = Bins(np.ones(200, int), risks, np.zeros(200), 0.0)
    fitted = law.dist.fit(risks, *law.args, loc=0, scale=1)
    exact = 4 * np.log(200) + 2 * law.dist.nnlf(fitted, risks)
    assert exact - 1e-6 < unimodal_bic(bins) < exact + 2
