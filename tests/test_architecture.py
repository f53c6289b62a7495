import ast
from pathlib import Path

import hazclust

# A layer may import those before it.
LAYERS = [
    {"_typing", "exceptions"},
    {"_arguments"},
    {"formula", "families", "graph"},
    {"estimation", "datasets"},
    {"postestimation"},
    {"report", "_storage"},
    {"results"},
    {"model"},
    {"selection"},
    {"__init__"},
]


def test_imports_run_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    root = Path(hazclust.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        run = [
            n
            for n in tree.body
            if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")
        ]
        for node in (inner for outer in run for inner in ast.walk(outer)):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hazclust":
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(name == own or rank[name] < rank[own] for name in used), (path, used)
