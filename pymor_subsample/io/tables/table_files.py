"""Tables of parameters, and of measurements."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ..._tools.checks import unknown_name
from ...parameters import component_names
from ...sampling import Sampler
from ..model_files.settings import located
from ..text import Document
from .cells import Cells, read_cells

_QUANTITY = re.compile(r"[^\w\s]{0,2} ?[-+]?[.,]?\d[\d.,]*+([eE][-+]?\d+)?( ?[^\d\s_-].{0,12})?")
_TRAILING_UNIT = re.compile(r"(\[(?![\d\s]*\])[^\]]*\]|\((?![\d\s]*\))([^()]|\([^()]*\))*\))\s*$")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sums?|summe|gesamt|somme|mean|average|avg|mittelwert|\u03a3)\W*", re.I)
ROUNDED = 1e-6  # an end of the range may have been written with six digits
ROUNDED_TOTAL = 5e-3  # a total, with three


def read_parameters(path: str | PathLike[str], parameters: Mapping[str, int] | Sampler) -> np.ndarray:
    """Read a CSV, text or .xlsx table of parameter values as an (N, p) array in pyMOR's order.

    With a header, columns are found by name, in any order and letter case, and others are ignored; the components
    of a vector are `name[0]`, `name[1]`, ... or `name1`, `name2`, ... Without one, they are taken in the order of
    `parameters`. An ambiguous file is refused.

    Parameters
    ----------
    parameters
        Names and sizes, such as `fom.parameters`. With a `Sampler`, a value outside its ranges gives a warning.
    """
    return parameter_table(Path(path), parameters)[0]


def parameter_table(path: Path, parameters: Mapping[str, int] | Sampler) -> tuple[np.ndarray, bool]:
    """What `read_parameters` gives, and whether the table has a header."""
    sampler = parameters if isinstance(parameters, Sampler) else None
    sizes = _sizes(parameters)
    names, dim = component_names(sizes), sum(sizes.values())
    patterns = _patterns(sizes)
    with located(path):
        document = Document.read(path, "table")
        table = read_cells(document, dim, lambda cell: any(p.fullmatch(_plain(cell)) for p in patterns.values()))
        if table.header is not None:
            columns = [c for name in sorted(sizes) for c in _columns(name, sizes[name], patterns[name], table.header)]
            if len(set(columns)) < dim:
                raise ValueError(f"the header does not tell {', '.join(names)} apart; write them exactly so")
        elif table.width == dim:
            columns = given_places(parameters)
        else:
            raise ValueError(
                f"there are {table.width} columns and no header, but the parameters are {', '.join(names)}"
            )
        values = _without_total(path, table, columns)
    if sampler is not None:
        low, high = sampler.corners()
        for row, column in np.argwhere(abs(values - np.clip(values.real, low, high)) > ROUNDED * abs(values))[:1]:
            place = f"{path}: line {table.rows[row].number}: {names[column]} = {values[row, column]:g}"
            warnings.warn(f"{place} is outside [{low[column]:g}, {high[column]:g}]", RuntimeWarning, stacklevel=3)
    return values, table.header is not None


def _patterns(names: Iterable[str]) -> dict[str, re.Pattern[str]]:
    return {name: re.compile(re.escape(_plain(name)) + r"(\d*)") for name in names}


def given_places(parameters: Mapping[str, int] | Sampler) -> list[int]:
    """For each component in pyMOR's order, its place in the order in which the user named the parameters."""
    sizes = _sizes(parameters)
    given = [label for name, size in sizes.items() for label in component_names({name: size})]
    return [given.index(label) for label in component_names(sizes)]


def read_measurements(path: Path, labels: Sequence[str], header: bool) -> tuple[np.ndarray, list[dict[str, int | str]]]:
    """A table with one row per parameter: its numbers, and for each row its line and its cells in the `labels` columns.

    A label is a column's name or its number, counted from 1. Columns of text are labels anyway.
    """
    with located(path):
        wanted = {_plain(label) for label in labels if not label.isdigit()}
        document = Document.read(path, "table")
        table = read_cells(document, is_name=lambda cell: bool(cell) and _plain(cell) in wanted, header=header)
        names = table.header or [f"column {i + 1}" for i in range(table.width)]
        plain, apart = [_plain(name) for name in names], []
        for label in labels:
            if label.isdigit() and 1 <= int(label) <= table.width:
                apart.append(int(label) - 1)
            elif _plain(label) in plain:
                apart.append(plain.index(_plain(label)))
            else:
                raise unknown_name("column", label, names)
        for i in [i for i in range(table.width) if i not in apart and table.is_text(i)]:
            apart.append(i)
            if all(not cells[i] or _QUANTITY.fullmatch(cells[i]) for _, cells in table.rows):
                number, cells = next(row for row in table.rows if row.cells[i])
                message = f"{path}: line {number}: {cells[i]!r} is no plain number, so {names[i]} is taken as a label"
                warnings.warn(f"{message}; remove the units, or list it in --labels", RuntimeWarning, stacklevel=2)
        columns = [i for i in range(table.width) if i not in apart]
        if not columns:
            raise ValueError("no column of measurements is left")
        nameless = [i for i in columns if not names[i]]
        if nameless:
            raise ValueError(f"column {nameless[0] + 1} has no name; if it only labels the rows, list it in --labels")
        values, keys = _without_total(path, table, columns), {}
        for i in dict.fromkeys(apart):
            key = names[i] or "label"
            while key in keys or key in ("index", "line"):  # which the command reports itself
                key += f" (column {i + 1})"
            keys[key] = i
        rows = [{"line": number} | {key: cells[i] for key, i in keys.items()} for number, cells in table.rows]
        document.warn_of_guessed_encoding(str(rows))
        return values, rows[: len(values)]


def _without_total(path: str | PathLike[str], table: Cells, columns: list[int]) -> np.ndarray:
    """The numbers, without a last row that is called a total or a mean and is one. Either alone gives a warning."""
    values, (number, cells) = table.numbers(columns), table.rows[-1]
    if len(values) < 3:
        return values
    others = values[:-1]
    sums, means = (
        np.allclose(values[-1], total, rtol=ROUNDED_TOTAL, atol=0) for total in (others.sum(0), others.mean(0))
    )
    called = any(map(_TOTAL.fullmatch, cells))
    if called or (sums and len(values) > 4 and len(columns) > 1 and values[-1].all()):
        fate = "it is left out" if called and (sums or means) else "it counts as data, so remove it if it is none"
        warnings.warn(f"{path}: line {number} looks like a total; {fate}", RuntimeWarning, stacklevel=3)
    return others if called and (sums or means) else values


def _sizes(parameters: Mapping[str, int] | Sampler) -> Mapping[str, int]:
    return {n: parameters.parameters[n] for n in parameters.ranges} if isinstance(parameters, Sampler) else parameters


def _plain(cell: str) -> str:
    """A column name without its unit, case and punctuation."""
    return re.sub(r"[\W_]", "", _TRAILING_UNIT.sub("", cell)).lower()


def _columns(name: str, size: int, pattern: re.Pattern[str], header: list[str]) -> list[int]:
    """The columns of one parameter's components."""
    labels = component_names({name: size})
    if all(header.count(label) == 1 for label in labels):
        return [header.index(label) for label in labels]
    matches = (pattern.fullmatch(_plain(cell)) for cell in header)
    found = [(match[1], i) for i, match in enumerate(matches) if match]
    bare = [i for suffix, i in found if not suffix]
    numbered = sorted((int(suffix), i) for suffix, i in found if suffix)
    if size == 1 and len(bare) > 1:
        raise ValueError(f"the header has {len(bare)} columns for {name}")
    if size == 1 and bare:
        return bare
    if [index for index, _ in numbered] in (list(range(size)), list(range(1, size + 1))):
        return [i for _, i in numbered]
    raise ValueError(
        f"the header {', '.join(header)!r} must name {', '.join(labels)} once each; if it is a title, start it with #"
    )
