"""What earlier releases told users to import, and what their pickles import, is still there."""

from importlib import import_module
from pathlib import Path

import pytest

import hazclust
from hazclust._storage.old_modules import FORMER_MODULES

IN_THE_MANUAL_OF_0_2_0 = {
    "hazclust": """
        BootstrapResults ClusterBaselineResults CompetingRisks CrossValidationResults HazClustModel
        HazClustResults LikelihoodRatioTest PooledResults PredictionResults SelectionResults
        SubgroupResults Summary Table datasets exceptions pool regression_table select
        split_follow_up
    """,
    "hazclust.datasets": "simulate_heart_failure simulate_paper",
    "hazclust.exceptions": """
        HazClustError FormulaError DataError LimitError FitError HazClustWarning DataWarning
        ConvergenceWarning PenaltyWarning ClusterWarning
    """,
    "hazclust.families.baselines.base": "ClosedFormBaseline",
}


@pytest.mark.parametrize("module", IN_THE_MANUAL_OF_0_2_0)
def test_the_imports_of_the_manual_still_work(module):
    assert set(IN_THE_MANUAL_OF_0_2_0[module].split()) <= set(vars(import_module(module)))


@pytest.mark.parametrize("module", FORMER_MODULES)
def test_a_former_module_is_gone_and_serves_its_classes(module):
    assert (
        not Path(hazclust.__file__).parent.joinpath(*module.split(".")).with_suffix(".py").exists()
    )
    served = import_module(f"hazclust.{module}")
    assert all(isinstance(getattr(served, name), type) for name in FORMER_MODULES[module])


def test_a_prediction_of_the_first_release_that_the_second_saved_again_finds_its_scale():
    assert import_module("hazclust.prediction.predictions").Unbounded(*range(5))[:2] == (0, 1)
