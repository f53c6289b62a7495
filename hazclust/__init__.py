"""Shared-frailty survival models with risk clusters, for patients nested in hospitals.

The public names are those in ``__all__`` here, in `hazclust.datasets` and in `hazclust.exceptions`.
Everything else is internal and may change.
"""

from hazclust import datasets, exceptions
from hazclust._storage.old_modules import serve_former_modules as _serve_former_modules
from hazclust.design.rows.splitting import split_follow_up
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.model import HazClustModel
from hazclust.report.summary import Summary
from hazclust.resampling.bootstrap import BootstrapResults
from hazclust.resampling.cross_validation import CrossValidationResults
from hazclust.results import HazClustResults
from hazclust.results.cluster_baselines import ClusterBaselineResults
from hazclust.results.competing import CompetingRisks
from hazclust.results.pooled import PooledResults, pool
from hazclust.results.predictions import PredictionResults
from hazclust.results.subgroups import SubgroupResults
from hazclust.results.table import Table, regression_table
from hazclust.selection import SelectionResults, select

__version__ = "0.2.0"

__all__ = [
    "BootstrapResults",
    "ClusterBaselineResults",
    "CompetingRisks",
    "CrossValidationResults",
    "HazClustModel",
    "HazClustResults",
    "LikelihoodRatioTest",
    "PooledResults",
    "PredictionResults",
    "SelectionResults",
    "SubgroupResults",
    "Summary",
    "Table",
    "datasets",
    "exceptions",
    "pool",
    "regression_table",
    "select",
    "split_follow_up",
]

_serve_former_modules()
