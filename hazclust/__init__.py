"""Shared-frailty survival models with risk clusters, for patients nested in hospitals.

The public names are those in ``__all__`` here, in `hazclust.datasets` and in `hazclust.exceptions`.
Everything else is internal and may change.
"""

from hazclust import datasets, exceptions
from hazclust.model import HazClustModel
from hazclust.postestimation.bootstrap import BootstrapResults
from hazclust.postestimation.cross_validation import CrossValidationResults
from hazclust.postestimation.likelihood_ratio import LikelihoodRatioTest
from hazclust.postestimation.prediction import PredictionResults
from hazclust.report.summary import Summary
from hazclust.results import HazClustResults
from hazclust.selection import SelectionResults, select

__version__ = "0.1.0"

__all__ = [
    "BootstrapResults",
    "CrossValidationResults",
    "HazClustModel",
    "HazClustResults",
    "LikelihoodRatioTest",
    "PredictionResults",
    "SelectionResults",
    "Summary",
    "datasets",
    "exceptions",
    "select",
]
