import ast
from graphlib import TopologicalSorter
from pathlib import Path

import hazclust

ROOT = Path(hazclust.__file__).parent
# A layer may import those before it.
LAYERS = [
    {"_typing", "exceptions"},
    {"_arguments", "_messages", "_limits", "_numerics"},
    {"frames"},
    {"cohort"},
    {"_keywords", "families", "graph"},
    {"formula"},
    {"design"},
    {"nonparametric"},
    {"descriptive"},
    {"likelihood"},
    {"estimation", "datasets", "_statsmodels_keywords"},
    {"problem"},
    {"inference"},
    {"groups"},
    {"prediction"},
    {"diagnostics"},
    {"clusters"},
    {"competing"},
    {"imputation"},
    {"_storage"},
    {"resampling", "report"},
    {"_likelihood_model"},
    {"results"},
    {"model"},
    {"selection"},
    {"__init__"},
]


def imports():
    """The modules that each module imports, anywhere in it and for annotations too."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    used = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, name
                for inner in (f"{node.module}.{alias.name}" for alias in node.names):
                    used[name] |= {inner if inner in paths else node.module} & set(paths)
            elif isinstance(node, ast.Import):
                used[name] |= {alias.name for alias in node.names} & set(paths)
    return used


def test_imports_run_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}

    def part(module):
        return [*module.split("."), "__init__"][1]

    for module, used in imports().items():
        for other in used:
            assert part(other) == part(module) or rank[part(other)] < rank[part(module)], (
                module,
                other,
            )


def test_no_modules_import_each_other():
    used = imports()
    assert set(TopologicalSorter(used).static_order()) == set(used)


def test_no_folder_holds_over_twenty_modules():
    for folder in {path.parent for path in ROOT.rglob("*.py")}:
        assert len(list(folder.glob("*.py"))) - 1 <= 20, folder
