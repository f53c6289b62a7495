import pytest

from hazclust import HazClustModel
from hazclust.exceptions import HazClustError
from hazclust.families import baseline_named, frailty_named
from tests.input_helpers import simulated_frame


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("exp", "exponential"),
        ("weibullPH", "weibull"),
        *[(name, "loglogistic") for name in ("llogis", "llogistic", "log-logistic")],
        *[(name, "lognormal") for name in ("lnorm", "lnormal", "loggaussian", "Log normal")],
    ],
)
def test_other_programs_names_for_a_baseline(theirs, ours):
    formula = "Surv(time, status) ~ age"
    assert HazClustModel.from_formula(formula, simulated_frame(), "hospital", baseline=theirs)
    assert baseline_named(theirs).name == ours


def test_stata_s_name_for_a_frailty():
    assert frailty_named("invgaussian").name == "inverse_gaussian"


@pytest.mark.parametrize("name", ["logistic", "gaussian", "gamma", "gengamma", "invgaussian"])
def test_other_distributions_are_not_taken_for_ours(name):
    with pytest.raises(HazClustError, match="Unknown baseline"):
        baseline_named(name)
