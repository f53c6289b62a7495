"""The main docstrings explain their method, cite it, and show an example whose output is real."""

import doctest
import inspect

import pytest

from hazclust import HazClustModel, HazClustResults, select

STANDING_ALONE = [HazClustModel, HazClustModel.from_formula, HazClustModel.fit, select]
OF_A_RESULT = [
    HazClustResults.compare_groups,
    HazClustResults.validate,
    HazClustResults.subgroups,
    HazClustResults.fit_cluster_baselines,
    HazClustResults.summary,
    HazClustResults.hazard_ratios,
    HazClustResults.conf_int,
    HazClustResults.test_frailty,
    HazClustResults.compare_lr_test,
    HazClustResults.predict,
    HazClustResults.get_prediction,
    HazClustResults.standardized_survival,
    HazClustResults.standardized_rmst,
    HazClustResults.residuals,
    HazClustResults.test_proportional_hazards,
    HazClustResults.concordance,
    HazClustResults.cross_validate,
    HazClustResults.bootstrap,
    HazClustResults.save,
]


def each_of(documented):
    return pytest.mark.parametrize("documented", documented, ids=lambda item: item.__name__)


def run_example(documented, names):
    """Check the example's output, and return the names that it leaves."""
    text, report = inspect.getdoc(documented), []
    example = doctest.DocTestParser().get_doctest(text, names, documented.__name__, None, 0)
    assert any(step.want for step in example.examples), "The example shows no output."
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(example, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return example.globs


@pytest.fixture(scope="module")
def names_left_by_fit():
    return run_example(HazClustModel.fit, {})


@each_of(STANDING_ALONE + OF_A_RESULT)
def test_it_has_notes_references_and_examples(documented):
    for title in ("Notes", "References", "Examples"):
        assert f"\n{title}\n{'-' * len(title)}\n" in inspect.getdoc(documented)


@each_of(STANDING_ALONE)
def test_an_example_runs_by_itself(documented):
    run_example(documented, {})


@each_of(OF_A_RESULT)
def test_an_example_runs_after_that_of_fit(documented, names_left_by_fit):
    run_example(documented, names_left_by_fit)
