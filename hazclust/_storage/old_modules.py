"""The modules that pickles of 0.1.0 name, for classes that have since moved."""

import sys
from types import ModuleType


def keep_importable(classes_by_module: dict[str, list[type]]) -> None:
    """Let pickle find each class under its former module."""
    for name, classes in classes_by_module.items():
        package = name.rpartition(".")[0]
        sys.modules.setdefault(package, ModuleType(package)).__path__ = []
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name]).update({cls.__name__: cls for cls in classes})
