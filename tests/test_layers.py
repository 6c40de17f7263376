"""Imports point downwards only, in every folder of the package."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import otdirectional

ROOT = Path(otdirectional.__file__).parent
# From the bottom up: each may import itself and those before it.
LAYERS = [
    "_core.logic",
    "_core.protocols",
    "_core.bundles",
    "_core.differences",
    "_core.borrowed",
    "_core.clock",
    "_core.derived",
    "_core.weights",
    "_core.verify",
    "_core.laws",
    "_core.proposals",
    "_core.tracing",
    "_core.estimates",
    "_core.surrogates",
    "_core.geometry",
    "_core.engine",
    "_core.guides",
    "_core.methods.directional",
    "_core.methods.stratified",
    "_core.methods.sequential",
    "_core.methods.importance",
    "_core.methods.curve",
    "_core.questions",
    "_memory",
    "_checks",
    "_storage",
    "_model",
    "_wrappers",
    "_results",
    "_run",
    "_algorithms",
    "__main__",
]


def module_name(path):
    return ".".join(["otdirectional", *path.relative_to(ROOT).with_suffix("").parts])


def imports(path):
    """Full names of all that a file imports, inside functions too."""
    package = module_name(path).rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def imports_of(layer):
    paths = [p for p in ROOT.rglob("*.py") if within(module_name(p), [f"otdirectional.{layer}"])]
    assert paths
    return [(module_name(path), name) for path in paths for name in imports(path)]


def test_every_file_with_imports_is_in_a_layer():
    layers = [f"otdirectional.{layer}" for layer in LAYERS]
    files = [module_name(path) for path in ROOT.rglob("*.py") if any(imports(path))]
    assert [name for name in files if not within(name, layers)] == ["otdirectional.__init__"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_knows_nothing_of_those_above(layer):
    below = [f"otdirectional.{lower}" for lower in LAYERS[: LAYERS.index(layer) + 1]]
    own = [(file, name) for file, name in imports_of(layer) if within(name, ["otdirectional"])]
    assert not [(file, name) for file, name in own if not within(name, below)]


def test_the_engine_asks_no_question_or_guide_what_it_is():
    for path in (ROOT / "_core" / "engine").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "type"):
                assert not ast.unparse(node.args[0]).endswith(("question", "guide", "predictor"))


def test_the_core_needs_only_numpy_and_scipy():
    allowed = {"numpy", "scipy", "otdirectional._core", *sys.stdlib_module_names}
    assert not [(file, name) for file, name in imports_of("_core") if not within(name, allowed)]
