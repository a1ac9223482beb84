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


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_folders_or_modules_import_each_other_in_a_circle(depth):
    graph = TopologicalSorter()
    for importer, imported in imports():
        if importer[:depth] != imported[:depth]:
            graph.add(importer[:depth], imported[:depth])
    assert len(list(graph.static_order())) > 10  # a circle raises, and names its members


def trees():
    return [(path, ast.parse(path.read_text(encoding="utf-8"))) for path in ROOT.rglob("*.py")]


def written_attributes(tree):
    """Each `a.b` that is assigned to, whole or in part."""
    for node in ast.walk(tree):
        if isinstance(getattr(node, "ctx", None), ast.Store):
            while isinstance(node, ast.Subscript):
                node = node.value
            if isinstance(node, ast.Attribute):
                yield node


@pytest.mark.slow
def test_a_receivers_column_is_written_only_by_its_owner():
    everything = trees()
    columns = {
        node.target.id
        for _, tree in everything
        for node in ast.walk(tree)
        if isinstance(node, ast.AnnAssign) and node.value and ast.unparse(node.value).startswith("column(")
    }
    # These are the names by which one part knows another.
    owners = ("roster", "timebase", "intake", "reader", "sieve", "clocks", "quality", "gps", "joint", "journal")
    owners += ("surveyor", "verdicts", "collector", "finder", "cold_start", "timing", "receivers", "faults")
    foreign = [
        f"{path.name}: {ast.unparse(node)}"
        for path, tree in everything
        for node in written_attributes(tree)
        if node.attr in columns and ast.unparse(node.value).endswith(owners)
    ]
    assert len(columns) > 50 and not foreign


@pytest.mark.slow
def test_the_estimator_inverts_matrices_only_where_a_failure_is_contained():
    raising = {f"np.linalg.{name}" for name in ("inv", "solve", "cholesky")}
    users = {
        path.name
        for path, tree in trees()
        for node in ast.walk(tree)
        if "estimate" in path.parts and isinstance(node, ast.Attribute) and ast.unparse(node) in raising
    }
    assert users == {"linear.py"}
