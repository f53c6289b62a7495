import pytest

from hazclust import HazClustModel, HazClustResults, regression_table
from tests.test_docstrings import run_example


@pytest.mark.parametrize(
    "documented", [HazClustResults.contrast, HazClustResults.hazard_ratio_curve, regression_table]
)
def test_an_example_runs_after_that_of_fit(documented):
    run_example(documented, run_example(HazClustModel.fit, {}))
