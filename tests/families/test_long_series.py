import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust.families import frailty_named
from hazclust.families.frailties import inverse_gaussian, positive_stable, series


@pytest.mark.parametrize("name", ["inverse_gaussian", "positive_stable"])
@pytest.mark.parametrize("theta", [1e-8, 1e-3, 0.1, 0.9])
def test_many_patients_at_once_equal_a_few_at_a_time(name, theta):
    law, s = frailty_named(name), np.r_[0, np.exp(np.linspace(-8, 12, 8000))]
    d = np.resize([0, 30, 400], len(s))
    together = law.log_moment(d, s, theta)
    for start in range(0, 320, 17):
        few = slice(start, None, 320)
        assert_allclose(together[:, few], law.log_moment(d[few], s[few], theta), 1e-9, 1e-8)


@pytest.mark.parametrize("module", [inverse_gaussian, positive_stable])
def test_the_terms_summed_grow_with_the_size_of_a_group_not_its_square(module, monkeypatch):
    counts = []
    monkeypatch.setattr(
        module, "log_series", lambda n, terms: counts.append(n.sum()) or series.log_series(n, terms)
    )
    law, totals = frailty_named(module.__name__.rpartition(".")[2]), []
    for size in (500, 4000):
        counts.clear()
        law.log_moment(np.full(size, size // 2), size / 2 + np.linspace(0, 5, size), 0.2)
        totals.append(sum(counts))
    assert 0 < totals[1] < 16 * totals[0]
