"""What a `Fit` answers for the rest of the package, and the small numerics beside it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazclust._numerics.bisection import bisect
from hazclust._numerics.intervals import critical, widened
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from tests.helpers import model_of


def test_critical_values_follow_the_degrees_of_freedom(result, monkeypatch):
    assert result._fit.critical(0.05) == critical(0.05) == pytest.approx(stats.norm.ppf(0.975))
    monkeypatch.setattr(Fit, "df", 4.0)
    assert result._fit.critical(0.1) == pytest.approx(stats.t(4).ppf(0.95))


@pytest.mark.filterwarnings("ignore:Robust standard errors from")
def test_a_fit_says_what_it_lacks(cohort, result):
    bare = model_of(cohort.assign(w=cohort["age"]), frailty="none", weights="w").fit(penalty=0)._fit
    causes = {
        "likelihood": "AIC does not hold for a fit with weights=",
        "counts": "AIC does not hold for a fit with weights=",
        "clusters": "penalty=0 has no clusters",
        "frailty": "AIC needs a frailty",
        "second level": "AIC needs a model with two levels",
    }
    for need, cause in causes.items():
        with pytest.raises(HazClustError, match=f"{cause}.* Do otherwise.$"):
            bare.require(need, "AIC", "Do otherwise.")
    assert [need for need in causes if result._fit.lacks(need)] == ["second level"]
    assert bare.variances == ()


def test_variances_are_listed_from_the_inner_level(cohort):
    data = cohort.assign(region=cohort["hospital"].factorize()[0] % 4)
    result = model_of(data, within="region").fit(penalty=0)
    assert [(v.level, v.name, v.theta) for v in result._fit.variances] == [
        (0, "theta", result.theta),
        (1, "theta_outer", result.theta_outer),
    ]
    for variance in result._fit.variances:
        assert result.params.index[variance.position] == f"frailty.{variance.name}"


def test_widening_adds_in_quadrature_even_to_an_interval_of_no_width():
    quantiles = np.array([[-2.0, 1, 1], [1, 1, 1], [8.5, 1, 1]])
    expected = [[-4, -1, 1], [1, 1, 1], [9.5, 3, 1]]
    assert_allclose(widened(quantiles, np.array([4.0, 2, 0])), expected)


def test_bisection_solves_each_equation():
    targets = np.array([2.0, 9.0])
    assert_allclose(bisect(lambda x: x**2 < targets, 0 * targets, targets) ** 2, targets)
