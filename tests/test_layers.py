"""Imports in the package run one way, down the layers of docs/package.md."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import epdiff_lite as ep

FOLDER = Path(ep.__file__).parent
LAYERS = [
    ["_errors", "_support"],
    ["_radial"],
    ["_sums"],
    ["_grid", "_kernel"],
    ["_spectral"],
    ["_data"],
    ["_particles", "_field", "_solution"],
    ["_remesh"],
    ["_stepping"],
    ["_matching", "twobody", "peakons", "dispersion", "plain"],
    ["_storage"],
    ["_camera", "plotting", "widgets"],
]


def imports():
    """The package's modules that each of them imports. Names leave out "epdiff_lite."."""
    paths = {
        ".".join(path.relative_to(FOLDER).with_suffix("").parts).removesuffix(".__init__"): path
        for path in FOLDER.rglob("*.py")
        if path != FOLDER / "__init__.py"
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = ".".join(path.parent.relative_to(FOLDER.parent).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    whole = f"{source}.{alias.name}".removeprefix("epdiff_lite.")
                    graph[name].add(whole if whole in paths else whole.rpartition(".")[0])
    return graph


def test_no_module_imports_from_a_higher_layer_or_in_a_circle():
    graph = imports()
    assert "_sums.loops" in graph["_sums.direct"]
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    upward = [
        (module, imported)
        for module in graph
        for imported in graph[module]
        if height[imported.partition(".")[0]] > height[module.partition(".")[0]]
    ]
    assert upward == []
    assert set(TopologicalSorter(graph).static_order()) == set(graph)
