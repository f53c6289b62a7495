"""The former modules of classes that pickles of earlier releases name.

A module that still exists keeps the old name as an import. One that is gone is listed here.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class OldAttributes:
    """Stands in for an internal dataclass in an old pickle, until unversioned.py reads it."""


class OldTuple(tuple[Any, ...]):
    """Stands in for an internal named tuple in the same way."""

    def __new__(cls, *items: Any) -> "OldTuple":
        return super().__new__(cls, items)


_ATTRIBUTES, _TUPLE = "_storage.old_modules.OldAttributes", "_storage.old_modules.OldTuple"
# Former module -> former name -> present class. All paths are within hazclust.
FORMER_MODULES: dict[str, dict[str, str]] = {
    # 0.1.0
    "postestimation": {},
    "postestimation.bootstrap": {"BootstrapResults": "resampling.bootstrap.BootstrapResults"},
    "postestimation.cross_validation": {
        "CrossValidationResults": "resampling.cross_validation.CrossValidationResults"
    },
    "postestimation.likelihood_ratio": {
        "LikelihoodRatioTest": "inference.likelihood_ratio.LikelihoodRatioTest"
    },
    "postestimation.prediction": {
        "PredictionResults": "results.predictions.PredictionResults",
        "Unbounded": _TUPLE,
    },
    # 0.2.0
    "design.nesting": {"Nesting": _ATTRIBUTES},
    "design.reading": {"Reading": _ATTRIBUTES},
    "design.recipe": {"Recipe": _ATTRIBUTES},
    "report.render": {"Report": _TUPLE, "Table": _TUPLE},
    "report.tables.models": {"Facts": _ATTRIBUTES},
    "results._cluster_baselines": {
        "ClusterBaselineResults": "results.cluster_baselines.ClusterBaselineResults"
    },
    "results._clusters": {"SubgroupResults": "results.subgroups.SubgroupResults"},
    "results._crude": {"CrudeResults": "results.crude.CrudeResults"},
    "results._predicted": {"PredictionResults": "results.predictions.PredictionResults"},
    "results._table": {"Table": "results.table.Table"},
}
_PACKAGE = "hazclust."


class _FormerModules(MetaPathFinder, Loader):
    """Builds a former module when pickle asks for it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE) or name.removeprefix(_PACKAGE) not in FORMER_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        for name, present in FORMER_MODULES[module.__name__.removeprefix(_PACKAGE)].items():
            home, _, present_name = present.rpartition(".")
            setattr(module, name, getattr(import_module(_PACKAGE + home), present_name))


def serve_former_modules() -> None:
    """Let pickle find them. The finder comes last, so it answers for no module that exists."""
    sys.meta_path.append(_FormerModules())
