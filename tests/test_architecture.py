"""The rules of docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymor_subsample

SOURCE = Path(pymor_subsample.__file__).parent
FILES = sorted(SOURCE.rglob("*.py"))
LAYERS = """
__init__ __main__ cli plotting report greedy reductors online estimators projection hyper basis fom io sweep solving
vectorarrays operators selectors sampling local_models parameters inputs _tools
"""
ORDER = LAYERS.split()


def layer(path):
    return path.relative_to(SOURCE).parts[0].removesuffix(".py")


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind)]


@pytest.mark.parametrize("name", ORDER)
def test_imports_run_downwards(name):
    paths = [path for path in FILES if layer(path) == name]
    assert paths
    for path in paths:
        package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
        for node in nodes(path, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for parts in (f"{module}.{alias.name}".split(".") for alias in node.names):
                assert parts[0] != SOURCE.name or parts[1] in ORDER[ORDER.index(name) :], (path, module)


def test_every_file_has_a_layer():
    assert {layer(path) for path in FILES} == set(ORDER)


def test_no_package_reads_the_private_attributes_of_another():
    owned = {name: {"_repr_html_", "_replace", "_asdict", "_fields"} for name in ORDER}
    for path in FILES:
        owned[layer(path)] |= {node.name for node in nodes(path, ast.FunctionDef)}
        owned[layer(path)] |= {node.attr for node in nodes(path, ast.Attribute) if isinstance(node.ctx, ast.Store)}
        owned[layer(path)] |= {node.id for node in nodes(path, ast.Name) if isinstance(node.ctx, ast.Store)}
    for path in FILES:
        for node in nodes(path, ast.Attribute):
            inherited = ast.unparse(node.value) in ("self", "super()")
            if node.attr.startswith("_") and not node.attr.endswith("__") and not inherited:
                assert node.attr in owned[layer(path)], (path, node.attr)


def test_the_models_use_only_the_public_api():
    for path in (SOURCE.parent / "models").glob("*.py"):
        for node in nodes(path, ast.ImportFrom):
            assert not (node.module or "").startswith("pymor_subsample."), path


def test_a_file_name_occurs_once():
    names = [path.name for path in FILES if path.name != "__init__.py"]
    assert len(names) == len(set(names))


def test_the_greedy_knows_the_reductor_only_through_its_door():
    behind = re.compile(r"(basis|hyper|projection)\b|estimators\.enrichment")
    for path in (SOURCE / "greedy").rglob("*.py"):
        modules = [node.module or "" for node in nodes(path, ast.ImportFrom)]
        assert path.name == "checkpoint_schema.py" or not any(map(behind.match, modules)), path


def test_a_blanket_except_says_which_code_of_the_user_it_guards():
    for path in FILES:
        lines = path.read_text().splitlines()
        for i, line in enumerate(lines):
            if re.search(r"(except \(?|suppress\()Exception\b", line):
                assert "user's" in lines[i - 1] + line, (path, line)
