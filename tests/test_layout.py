"""The shape of the package."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import wamstation

ROOT = Path(wamstation.__file__).parent


def imports():
    """Each module with each module of the package that it imports, inside functions too."""
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("wamstation"):
                package = tuple(node.module.split(".")[1:])
                for alias in node.names:
                    is_module = ROOT.joinpath(*package, f"{alias.name}.py").exists()
                    yield path.relative_to(ROOT).with_suffix("").parts, package + (alias.name,) * is_module


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_folders_or_modules_import_each_other_in_a_circle(depth):
    graph = TopologicalSorter()
    for importer, imported in imports():
        if importer[:depth] != imported[:depth]:
            graph.add(importer[:depth], imported[:depth])
    assert len(list(graph.static_order())) > 10  # a circle raises, and names its members
