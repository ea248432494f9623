"""Imports point one way and form no circle, not even for types or inside functions."""

import ast
import graphlib
from pathlib import Path

import fastevo

ROOT = Path(fastevo.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {""},  # the package's own names
    {"benchmark", "integrations"},
    {"plot"},
    {"api"},
    {"run"},
    {"optima"},
    {"gep", "niching"},
    {"algorithms", "evaluation"},
    {"solvers", "space", "problems"},
    {"search"},
    {"_core"},
    {"_threads"},
    {"_process_state", "_checks", "_moved", "_typing", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in [*ROOT.rglob("*.py"), *ROOT.rglob("*.pyi")]
    if path != ROOT / "__init__.py"
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.partition(".")[0] == "fastevo":
                name = name.removeprefix("fastevo.")
                yield name if name in FILES else name.rpartition(".")[0]


GRAPH = {module: set(imported_by(path)) - {module} for module, path in FILES.items()}


def test_a_layer_imports_only_those_below_it():
    pairs = {(a.split(".")[0], b.split(".")[0]) for a, needs in GRAPH.items() for b in needs}
    assert {(a, b) for a, b in pairs if a != b and DEPTH.get(b, -1) <= DEPTH[a]} == set()
    assert ("run", "search") in pairs


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) >= len(FILES)
