import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hazclust.exceptions import HazClustWarning
from tests.helpers import model_of
from tests.report.drawn import labelled, legend, texts


@pytest.fixture
def column():
    return Figure((3.5, 3.5), layout="constrained").subplots()


@pytest.fixture(scope="module")
def curved(cohort):
    return model_of(cohort, "Surv(time, status) ~ ns(age, 2) * gender").fit(penalty=0)


def assert_nothing_is_cut_off(ax):
    ax.figure.draw_without_rendering()
    box = ax.figure.get_tightbbox()
    assert min(box.x0, box.y0) >= 0 and max(box.x1, box.y1) <= 3.5
    assert ax.get_position().width > 0.2


def test_the_forest_takes_several_models_and_labels(result, column):
    crude, labels = result.crude(), {"age": "Age at admission to hospital, in $years$"}
    result.plot_hazard_ratios(column, labels=labels, models={"_Crude": crude})
    assert legend(column) == ["_Crude", "This model"]
    for name, model in (("_Crude", crude), ("This", result)):
        assert_allclose(labelled(column, name).get_xdata(), model.hazard_ratios()["hazard_ratio"])
    assert column.get_yticklabels()[0].get_text().split() == labels["age"].split()
    assert_nothing_is_cut_off(column)


def test_the_forest_draws_no_basis(curved, column):
    curved.plot_hazard_ratios(column)
    assert not column.collections[0].get_segments()
    assert [text.split(";")[0] for text in texts(column.texts)[:3]] == ["See curve"] * 3


def test_curves_by_subgroup(curved, column):
    curved.plot_effect("age", reference=80, by="gender", labels={"gender": "Sex"}, ax=column)
    table = curved.hazard_ratio_curve("age", reference=80, by="gender").loc["male"]
    assert_allclose(labelled(column, "male").get_data(), [table.index, table["hazard_ratio"]])
    band = column.collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [table["lower"].min(), table["upper"].max()])
    assert f"{table['p_interaction'].iloc[0]:.3f}" in column.get_legend().get_title().get_text()
    assert column.get_legend().get_title().get_text().startswith("By Sex")
    assert column.get_ylabel() == "Hazard ratio vs 80 (95% CI)"
    assert_nothing_is_cut_off(column)


def test_a_factor_by_subgroup_is_a_forest(curved, column):
    options = {"by": "age", "at": {"age": [70, 90]}}
    curved.plot_effect("gender", ax=column, **options)
    table = curved.hazard_ratio_curve("gender", ["male"], **options)
    assert_allclose(column.lines[1].get_xdata(), table["hazard_ratio"])
    heading, *rows = (" ".join(text.split()) for text in texts(column.get_yticklabels()))
    p = table["p_interaction"].iloc[0]
    assert heading == f"gender: male vs female, by age (interaction p = {p:.3f})"
    assert rows == ["70", "90"]
    assert_nothing_is_cut_off(column)


def test_a_changing_effect_is_drawn_against_time(cohort, column):
    result = model_of(cohort, 'Surv(time, status) ~ tvc(gender, "log")').fit(penalty=0)
    times = np.arange(1, 60)
    result.plot_effect("gender", times=times, ax=column)
    level, slope = result.params.iloc[:2]
    assert_allclose(column.lines[1].get_data(), [times, np.exp(level) * times**slope])


def test_no_coefficient_of_a_curve_passes_for_a_hazard_ratio(cohort, column):
    result = model_of(cohort, "Surv(time, status) ~ ns(age, 2) * gender + resp").fit(penalty=0)
    with pytest.warns(HazClustWarning, match="belong to a curve"):
        result.hazard_ratios()
    for table, plain in (
        (result.summary().tables["coefficients"], ["resp"]),
        (result.crude().hazard_ratios(), ["gender[T.male]", "resp"]),
    ):
        assert table.iloc[:, :4].notna().all(axis=None)
        assert table.iloc[:, 4:].dropna(how="all").index.tolist() == plain
    result.plot_schoenfeld(column)
    assert column.get_ylabel() == "Coefficient"
    result.plot_schoenfeld(column, coefficient="resp")
    assert column.get_ylabel() == "Log hazard ratio"


@pytest.mark.parametrize("name", ["Age", "Age at admission to hospital"])
def test_the_forest_counts_each_models_events_and_patients(cohort, column, name):
    frames = {"All": cohort, "Older": cohort[cohort["age"] > 75]}
    formula = "Surv(time, status) ~ age + gender"
    models = {key: model_of(data, formula).fit(penalty=0) for key, data in frames.items()}
    models["All"].plot_hazard_ratios(column, labels={"age": name}, models=models)
    expected = [
        f"{rows['status'].sum():,}/{len(rows):,}"
        for genders in (["female", "male"], ["female"], ["male"])
        for rows in (data[data["gender"].isin(genders)] for data in frames.values())
    ]
    written = " ".join(texts(text for text in column.texts if text.xy[0] == 0))
    assert written.split() == ["Events/patients", *expected]
    assert_nothing_is_cut_off(column)


@pytest.mark.parametrize("plot", ["forest", "effect"])
def test_long_legends_wrap_to_a_column(curved, column, plot):
    long = "Adjusted for age, sex, and all that was known at admission to hospital"
    if plot == "forest":
        curved.plot_hazard_ratios(column, models={long: curved, long[:-12]: curved})
    else:
        labels = {"gender": long, ("gender", "female"): long}
        curved.plot_effect("age", by="gender", labels=labels, ax=column)
    assert_nothing_is_cut_off(column)
    assert legend(column)[0].split() == long.split()
