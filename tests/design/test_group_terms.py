"""frailty(), cluster() and (1 | h), and the law that they and frailty= settle on."""

import inspect

import pytest

from hazclust import HazClustModel
from hazclust.exceptions import DataWarning, FormulaError, HazClustError
from tests.input_helpers import simulated_frame

FRAME = simulated_frame()


def model(term, **keywords):
    return HazClustModel.from_formula(f"Surv(time, status) ~ age + {term}", FRAME, **keywords)


def notes(term, **keywords):
    return " ".join(model(term, **keywords)._problem.schema.notes)


@pytest.mark.parametrize(
    ("term", "keywords", "law"),
    [
        ("frailty(hospital)", {}, "gamma"),
        ("frailty(hospital)", {"frailty": "lognormal"}, "lognormal"),
        ("frailty(hospital)", {"frailty": None}, "none"),
        ('frailty(hospital, distribution = "gamma")', {"frailty": "Gamma"}, "gamma"),
        ('frailty(hospital, dist = "gauss")', {}, "lognormal"),
        ('frailty(factor(hospital), "gaussian")', {"frailty": "lognormal"}, "lognormal"),
        ('frailty(dist = "ingau", x = hospital)', {}, "inverse_gaussian"),
        ("frailty.gamma(hospital)", {}, "gamma"),
        ("survival::frailty.gaussian(hospital)", {}, "lognormal"),
        ("frailty.gaussian(hospital) + cluster(hospital)", {}, "lognormal"),
        ("cluster(hospital)", {"frailty": "gamma"}, "gamma"),
        ("(1 | hospital)", {"frailty": "gamma"}, "gamma"),
    ],
)
def test_the_law(term, keywords, law):
    built = model(term, **keywords)
    assert (built.frailty, built._problem.schema.group_name, built._problem.schema.notes) == (
        law,
        "hospital",
        (),
    )


@pytest.mark.parametrize(
    ("term", "keywords", "message"),
    [
        ("frailty.gaussian(hospital)", {"frailty": "gamma"}, 'and frailty= for "gamma"'),
        ("frailty.gamma(hospital)", {"frailty": None}, 'and frailty= for "none"'),
        ("frailty.gamma(hospital) + frailty.gaussian(hospital)", {}, "Name the distribution once"),
        ("frailty(hospital, theta = 1)", {}, "cannot take theta="),
        ("frailty.gaussian(hospital, df = 2)", {}, "cannot take df="),
        ('frailty(hospital, method = "fixed")', {}, 'cannot take method="fixed"'),
        ("frailty.t(hospital)", {}, "the t distribution"),
        ('frailty(hospital, dist = "t")', {}, "the t distribution"),
        ('frailty(hospital, dist = "ga")', {}, "names no single distribution"),
        ("frailty(hospital, dist = gamma)", {}, "in quotes"),
        ("frailty(hospital) + cluster(stage)", {}, "two grouping levels"),
    ],
)
def test_refusals(term, keywords, message):
    with pytest.raises(FormulaError, match=message):
        model(term, **keywords)


def test_where_r_would_fit_another_model():
    with pytest.warns(DataWarning, match='in coxph it means robust.*cov_type="robust"'):
        assert model("cluster(hospital)").frailty == "gamma"
    with pytest.warns(DataWarning, match="Robust standard errors from"):
        assert model("cluster(hospital)", frailty="none").fit(penalty=0).cov_type == "robust"
    assert "sparse=, method= had no effect" in notes('frailty(hospital, method="em", sparse=F)')
    summary = " ".join(str(model("(1 | hospital)").fit(penalty=0).summary()).split())
    assert "gamma, where coxme's is lognormal" in summary


@pytest.mark.parametrize("name", ["gaussian", "Normal"])
def test_the_normal_law_points_to_the_lognormal(name):
    with pytest.raises(HazClustError, match=r'coxme, is "lognormal"\.$'):
        model("frailty(hospital)", frailty=name)


def test_the_default_reads_as_gamma():
    for function in (HazClustModel, HazClustModel.from_formula):
        assert repr(inspect.signature(function).parameters["frailty"].default) == "'gamma'"
