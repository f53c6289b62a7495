import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from hazclust import HazClustModel, HazClustResults, datasets
from hazclust.exceptions import ClusterWarning, DataWarning, HazClustError
from tests.helpers import model_of, paper_model
from tests.real_data import load
from tests.saved.write_format import FOLDER


def said(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture(scope="module")
def unequal():
    return paper_model(datasets.simulate_paper(1, centres=(-8, -5, 5), spreads=(0.3, 0.3, 3)))


def test_bands_are_called_bands_and_fit_does_not_count(cohort):
    result = model_of(cohort).fit(3)
    assert "_subgroups" not in vars(result)
    assert result.subgroups().count == 1 and result.subgroups().table.empty
    assert "the clusters are bands of one continuum" in said(result)


def test_the_call_that_the_summary_names_finds_the_subgroups(unequal):
    assert 'miss; fit(n_clusters=3, solver="mixture") would find them' in said(unequal.fit(3))
    assert "the clusters are those subgroups" in said(unequal.fit(n_clusters=3, solver="mixture"))
    assert "cut further" in said(unequal.fit(n_clusters=4, solver="mixture"))
    table = unequal.fit(penalty=0).subgroups().table
    assert table["position"].between([-8, -5], [-5, 5]).all() and (table["depth"] > 0.8).all()


def test_a_few_tied_scores_are_named_as_such(cohort):
    data = cohort.assign(time=cohort["time"] / np.where(cohort["gender"] == "male", 20, 1))
    result = model_of(data, "Surv(time, status) ~ gender").fit(2, cluster_on="patient")
    assert "only because they take just 2 values" in said(result)


def test_the_verdict_outlives_the_rows(unequal):
    result, file = unequal.fit(3), io.BytesIO()
    result.save(file, remove_data=True)
    again = HazClustResults.load(io.BytesIO(file.getvalue()))
    again.remove_data()
    assert said(again) == said(result)
    assert again.subgroups().table.equals(result.subgroups().table)


def test_old_files_have_the_verdict_only_with_their_rows():
    assert "subgroups" in said(HazClustResults.load(FOLDER / "format_1" / "partition.pickle"))
    bare = HazClustResults.load(FOLDER / "format_1" / "without_data.pickle")
    assert "subgroups" not in said(bare)
    with pytest.raises(HazClustError, match="remove_data"):
        bare.subgroups()


def test_the_plot_has_the_density_on_the_scale_of_counts_and_the_valleys(unequal):
    result = unequal.fit(3)
    ax = result.plot_risk_scores().axes[0]
    lines = {line.get_label(): line for line in ax.lines}
    np.testing.assert_allclose(lines["valley"].get_xdata(), result.subgroups().table["position"])
    x, y = lines["density"].get_data()
    assert y.sum() * (x[1] - x[0]) / ax.patches[0].get_width() == pytest.approx(500, rel=0.02)
    pyplot.close("all")


def cohort_of(log_hazard, **columns):
    rng = np.random.default_rng(0)
    time = rng.exponential(size=len(log_hazard)) / np.exp(log_hazard)
    return pd.DataFrame({"time": time, "status": 1, "hospital": np.arange(len(time)) % 8} | columns)


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(1).normal(size=800)


@pytest.mark.filterwarnings("ignore:The spectral")
@pytest.mark.parametrize("solver", ["partition", "mixture", "spectral"])
def test_peaks_that_are_hospitals_are_called_so(noise, solver):
    data = cohort_of(0.3 * noise + 3 * (np.arange(800) % 8 < 3), x=noise)
    result = model_of(data, "Surv(time, status) ~ x").fit(2, solver=solver)
    result.remove_data()
    again = pickle.loads(pickle.dumps(result))
    for text in (said(again), repr(again.subgroups())):
        assert "which come from the frailties of the groups (hospital)" in text
        assert "separate subgroups" not in text and "would find them" not in text


def test_the_papers_subgroups_are_put_down_to_nothing():
    for centres in ((-8, 0, 8), (-4, 0, 4)):
        result = paper_model(datasets.simulate_paper(0, centres=centres)).fit(3)
        assert repr(result.subgroups()).startswith("The scores fall into 3 separate subgroups.")


@pytest.mark.parametrize("term", ["factor(stage)", "I(z > 0)", "ns(z, 5)"])
def test_subgroups_that_are_one_variables_values_name_it(noise, term):
    z = np.random.default_rng(2).uniform(-1, 1, 800)
    data = cohort_of(0.3 * noise + 3 * (z > 0), x=noise, z=z, stage=1 + (z > 0))
    result = model_of(data, f"Surv(time, status) ~ x + {term}").fit(2)
    name = "stage" if "stage" in term else "z"
    assert f"merely reflect the values of {name}" in said(result)


def test_an_infinite_coefficient_leaves_no_verdict(noise):
    data = cohort_of(noise, x=noise, cured=np.arange(800) < 100)
    with pytest.warns(DataWarning):
        result = model_of(data.assign(status=~data["cured"]), "Surv(time, status) ~ x + cured").fit(
            2
        )
    assert "no verdict on subgroups, since the coefficient of cured" in said(result)
    with pytest.warns(ClusterWarning, match="no verdict"):
        assert "separate" not in repr(result.subgroups())


def test_two_values_are_no_continuum(noise):
    data = cohort_of(0.1 * (noise > 0), male=noise > 0)
    text = said(model_of(data, "Surv(time, status) ~ male").fit(2, cluster_on="patient"))
    assert "The score takes two values" in text and "continuum" not in text


def test_without_subgroups_the_other_solvers_point_to_the_default(cohort):
    spectral, mixture = (said(model_of(cohort).fit(2, solver=s)) for s in ("spectral", "mixture"))
    assert "cuts are arbitrary" in spectral and 'default solver="partition"' in mixture
    found = paper_model(datasets.simulate_paper(0)).fit(3, solver="spectral")
    assert "arbitrary" not in said(found)


def test_consciousness_makes_the_subgroups_of_the_stroke_trial():
    """Of the 571 patients above the valley, 568 are drowsy or unconscious."""
    data = load("ist").dropna(subset="TD")
    sizes = data.groupby("HOSPNUM", sort=False).size()
    data = data[data["HOSPNUM"].isin(sizes[sizes >= 50].index[:32])]
    data = data.assign(DIED=data["DIED"] * (data["TD"] <= 90), TD=data["TD"].clip(0.5, 90))
    model = HazClustModel.from_formula(
        "Surv(TD, DIED) ~ AGE + SEX + RCONSC", data, groups="HOSPNUM"
    )
    assert "merely reflect the values of RCONSC" in repr(model.fit(3).subgroups())
