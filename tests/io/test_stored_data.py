"""ROM files and checkpoints are data: a field of another type or size is refused, and nothing in them runs."""

import ast
import copy
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pymor.analyticalproblems import expressions
from pymor.basic import CoerciveRBReductor
from pymor.parameters.functionals import MinThetaParameterFunctional

import pymor_subsample as ps
import zoo

DATA = Path(__file__).parents[1] / "data"
TEXT = "k[0] + __import__('os').getpid()"
FREE_TEXT = {"name", "parameter", "variable"}  # and the names in a table


def npy(array, shape=None):
    """With `shape`, the header claims that one."""
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        buffer, {"descr": array.dtype.str, "fortran_order": False, "shape": shape or array.shape}
    )
    return buffer.getvalue() + array.tobytes()


EXTRA = {
    "text.npy": npy(np.array([TEXT])),
    "huge.npy": npy(np.ones(3), (10**6, 10**6)),
    "deep.npy": npy(np.ones((2, 1, 2, 1))),
}


def fields(node, path=()):
    """Every place in the tree, with its value."""
    is_array = isinstance(node, dict) and ("$array" in node or "$float" in node)
    if isinstance(node, dict | list) and not is_array:
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield (*path, key), value
            yield from fields(value, (*path, key))


def replacements(path, value):
    """Text, other types and huge sizes; but not where the format allows that."""
    is_name = path[-1] in FREE_TEXT or (path[-3:-2] == ("items",) and path[-1] == 0)
    yield from [] if is_name else [TEXT]
    yield [[TEXT, {}]]
    yield {"type": "table", "items": [["k", TEXT]]}
    yield from ({"$array": name} for name in ("text.npy", "huge.npy"))
    if isinstance(value, dict) and "$array" in value and path[-1] not in ("value", "constant_value"):
        yield {"$array": "deep.npy"}
    yield 10**30 if type(value) in (int, float) else True if type(value) is not bool else 1
    if type(value) is int and path[-1] in ("nt", "size", "index", "dim_domain", "used", "width", "first"):
        yield 10**12


def tampered(source, target, count):
    """Writes one faulty file after another. Each kind of field has its turn before any has a second."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(members.pop("index.json"))
    with zipfile.ZipFile(arrays := io.BytesIO(), "w") as archive:
        for name, content in (members | EXTRA).items():
            archive.writestr(name, content)
    places = list(fields(index))
    shuffled = [places[i] for i in np.random.default_rng(0).permutation(len(places))]
    kinds = {tuple(key for key in path if isinstance(key, str))[-2:]: (path, value) for path, value in shuffled}
    for path, value in list(kinds.values())[:count]:
        for other in replacements(path, value):
            parent = changed = copy.deepcopy(index)
            for key in path[:-1]:
                parent = parent[key]
            parent[path[-1]] = other
            target.write_bytes(arrays.getvalue())
            with zipfile.ZipFile(target, "a") as archive:
                archive.writestr("index.json", json.dumps(changed))
            yield path, other


@pytest.fixture
def parsed(monkeypatch):
    """All text that pyMOR parses."""
    texts = []

    class Spy:
        def __getattr__(self, name):
            return getattr(ast, name)

        def parse(self, text, **options):
            texts.append(text)
            return ast.parse(text, **options)

    monkeypatch.setattr(expressions, "ast", Spy())
    zoo.theta("k[0] + 1")
    assert texts.pop() == "k[0] + 1"
    return texts


def accepts(load):
    try:
        load()
    except ValueError:
        return False
    return True


@pytest.mark.parametrize(
    "source",
    [*sorted(DATA.glob("rom-*.zip")), DATA / "export-3" / "rom.zip", DATA / "export-4" / "rom.zip", None],
    ids=lambda path: path and path.stem,
)
def test_a_rom_file_with_a_wrong_field_is_refused(source, parsed, tmp_path):
    if source is None:
        bound = MinThetaParameterFunctional([zoo.theta("k[0]"), 1.0], [1, 1])
        ps.save_rom(CoerciveRBReductor(zoo.steady(), coercivity_estimator=bound).reduce(), source := tmp_path / "a.zip")
    path = tmp_path / "bad.zip"
    assert [fault for fault in tampered(source, path, 25) if accepts(lambda: ps.load_rom(path))] == []
    assert not any("import" in text for text in parsed)


@pytest.mark.parametrize("kind", ["hierarchical", "primal-dual", "certified", "pyMOR's"])
def test_a_checkpoint_with_a_wrong_field_is_refused(kind, parsed, tmp_path):
    fom, path = zoo.steady(), tmp_path / "bad.zip"

    def run(path):
        estimator = {"primal-dual": ps.PrimalDualEstimator(), "certified": ps.CertifiedEstimator()}.get(kind)
        reductor = CoerciveRBReductor(fom) if kind == "pyMOR's" else ps.GoalOrientedReductor(fom, estimator=estimator)
        return ps.SubsampledGreedy().run(fom, zoo.points(4), rtol=0.1, reductor=reductor, checkpoint=path)

    run(tmp_path / "good.zip")
    assert [fault for fault in tampered(tmp_path / "good.zip", path, 70) if accepts(lambda: run(path))] == []
    assert not any("import" in text for text in parsed)


@pytest.mark.parametrize("padding", [8, 2**28 + 1])
def test_a_padded_archive_is_refused(padding, tmp_path):
    with (
        zipfile.ZipFile(DATA / "rom-1-steady.zip") as old,
        zipfile.ZipFile(tmp_path / "rom.zip", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name) + bytes(padding * (name == "0.npy")))
    with pytest.raises(ValueError, match="its header says" if padding == 8 else "limit of 256 MiB"):
        ps.load_rom(tmp_path / "rom.zip")
