"""Imports point one way: from the algorithms down to the model, and on to the core."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import otdirectional


def imports(layer):
    """Full names of all that a layer imports, inside functions too, each with its file."""
    found = set()
    for path in (Path(otdirectional.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {(path.name, alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = resolve_name(relative, f"otdirectional.{layer}")
                found |= {(path.name, f"{module}.{alias.name}") for alias in node.names}
    assert found
    return found


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def test_the_core_needs_only_numpy_and_scipy():
    allowed = {"numpy", "scipy", "otdirectional._core", *sys.stdlib_module_names}
    assert not [(file, name) for file, name in imports("_core") if not within(name, allowed)]


def test_the_model_layer_knows_nothing_of_the_layer_above():
    # The public names come from the layer above, so they are out of bounds too.
    below = {"otdirectional._core", "otdirectional._model", "otdirectional._checks"}
    own = [(file, name) for file, name in imports("_model") if within(name, {"otdirectional"})]
    assert not [(file, name) for file, name in own if not within(name, below)]
