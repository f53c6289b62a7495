import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from hazclust.exceptions import HazClustError
from tests.helpers import model_of
from tests.report.drawn import labelled, legend


def test_scaled_schoenfeld_residuals_from_a_plain_loop(cohort, ax):
    result = model_of(cohort, "Surv(time, status) ~ age + resp", baseline="cox").fit(penalty=0)
    x, risk = result.exog, np.exp(result.risk_score.to_numpy())
    events = cohort[cohort["status"] == 1].sort_values("time")
    residuals, information = [], 0
    for row, time in events["time"].items():
        weights = risk * (cohort["time"] >= time)
        residuals.append(x[row] - np.average(x, axis=0, weights=weights))
        information += np.cov(x.T, aweights=weights, bias=True)
    scaled = result.params["resp"] + len(events) * (residuals @ np.linalg.inv(information))[:, 1]

    result.plot_schoenfeld(ax, coefficient="resp", transform="log")
    assert_allclose(
        labelled(ax, "residuals").get_data(), [np.log(events["time"]), scaled], rtol=1e-6
    )
    assert_allclose(labelled(ax, "constant effect").get_ydata(), result.params["resp"])
    smooth = np.interp(np.log(events["time"]), *labelled(ax, "smooth curve").get_data())
    assert smooth.mean() == pytest.approx(scaled.mean(), abs=1e-3)


def test_a_panel_for_each_constant_effect(cohort, ax):
    result = model_of(cohort, "Surv(time, status) ~ tvc(age, 30) + resp + gender").fit(penalty=0)
    figure = result.plot_schoenfeld()
    assert [panel.get_title() for panel in figure.axes] == ["resp", "gender[T.male]"]
    pyplot.close(figure)
    result.plot_schoenfeld(ax)
    assert ax.get_title() == "resp"
    with pytest.raises(HazClustError, match="coefficient must be one of"):
        result.plot_schoenfeld(ax, coefficient="age")


def test_the_baselines_are_the_two_fits_predictions_for_the_average_patient(cohort, ax):
    formula = "Surv(time, status) ~ age + strata(gender)"
    weibull, cox = (
        model_of(cohort, formula, baseline=b).fit(penalty=0) for b in ("weibull", "cox")
    )
    weibull.plot_baseline(ax, until=60)
    assert legend(ax) == ["Cox", "weibull", "95% band", "female", "male"]
    man = {"age": [cohort["age"].mean()], "gender": ["male"]}
    for line, result in zip(ax.lines[2:], (cox, weibull), strict=True):
        times, drawn = line.get_data()
        assert times[-1] == 60
        assert_allclose(
            drawn, result.predict(man, "cumulative_hazard", times, frailty=1).iloc[0], 1e-6
        )
