import io

import numpy as np
import pytest
from matplotlib import pyplot

from hazclust import HazClustResults, datasets
from hazclust.exceptions import HazClustError
from tests.helpers import model_of, paper_model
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
