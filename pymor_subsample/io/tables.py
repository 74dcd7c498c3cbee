"""Tables of parameters, and of measurements."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._tools.checks import unknown_name
from ..parameters import component_names
from ..sampling import Sampler
from .cells import read_cells
from .settings import located


def read_parameters(path: str | PathLike[str], parameters: Mapping[str, int] | Sampler) -> np.ndarray:
    """Read a CSV or text table of parameter values as an (N, p) array in pyMOR's order.

    With a header, columns are found by name, in any order and letter case, and others are ignored; the components
    of a vector are `name[0]`, `name[1]`, ... or `name1`, `name2`, ... Without one, they are taken in the order of
    `parameters`. An ambiguous file is refused.

    Parameters
    ----------
    parameters
        Names and sizes, such as `fom.parameters`. With a `Sampler`, a value outside its ranges gives a warning.
    """
    sampler = parameters if isinstance(parameters, Sampler) else None
    sizes = _sizes(parameters)
    names, dim = component_names(sizes), sum(sizes.values())
    patterns = {name: re.compile(re.escape(_plain(name)) + r"(\d*)") for name in sizes}
    with located(path):
        table = read_cells(Path(path), dim, lambda cell: any(p.fullmatch(_plain(cell)) for p in patterns.values()))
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
        values = table.numbers(columns)
    if sampler is not None:
        low, high = sampler.corners()
        for row, column in np.argwhere((values < low - 1e-6 * abs(low)) | (values > high + 1e-6 * abs(high)))[:1]:
            place = f"{path}: line {table.rows[row].number}: {names[column]} = {values[row, column]:g}"
            warnings.warn(f"{place} is outside [{low[column]:g}, {high[column]:g}]", RuntimeWarning, stacklevel=2)
    return values


def given_places(parameters: Mapping[str, int] | Sampler) -> list[int]:
    """For each component in pyMOR's order, its place in the order in which the user named the parameters."""
    sizes = _sizes(parameters)
    given = [label for name, size in sizes.items() for label in component_names({name: size})]
    return [given.index(label) for label in component_names(sizes)]


def read_measurements(path: Path, labels: Sequence[str], header: bool) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """A table with one row per parameter: its numbers, and for each row its line and its cells in the `labels` columns.

    A label is a column's name or its number, counted from 1. Columns of text are labels anyway.
    """
    with located(path):
        wanted = {_plain(label) for label in labels if not label.isdigit()}
        table = read_cells(path, is_name=lambda cell: _plain(cell) in wanted, header=header)
        names = table.header or [f"column {i + 1}" for i in range(table.width)]
        plain, apart = [_plain(name) for name in names], []
        for label in labels:
            if label.isdigit() and 1 <= int(label) <= table.width:
                apart.append(int(label) - 1)
            elif _plain(label) in plain:
                apart.append(plain.index(_plain(label)))
            else:
                raise unknown_name("column", label, names)
        apart += [i for i in range(table.width) if i not in apart and table.is_text(i)]
        columns = [i for i in range(table.width) if i not in apart]
        if not columns:
            raise ValueError("no column of measurements is left")
        if nameless := [i for i in columns if not names[i]]:
            raise ValueError(f"column {nameless[0] + 1} has no name; if it only labels the rows, list it in --labels")
        rows = [{"line": number} | {names[i] or "label": cells[i] for i in apart} for number, cells in table.rows]
        return table.numbers(columns), rows


def _sizes(parameters: Mapping[str, int] | Sampler) -> Mapping[str, int]:
    return {n: parameters.parameters[n] for n in parameters.ranges} if isinstance(parameters, Sampler) else parameters


def _plain(cell: str) -> str:
    """A column name without its unit, case and punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"[\[(][^\])]*[^\d\])\s][^\])]*[\])]\s*$", "", cell)).lower()


def _columns(name: str, size: int, pattern: re.Pattern[str], header: list[str]) -> list[int]:
    """The columns of one parameter's components."""
    labels = component_names({name: size})
    if all(header.count(label) == 1 for label in labels):
        return [header.index(label) for label in labels]
    found = [(match[1], i) for i, cell in enumerate(header) if (match := pattern.fullmatch(_plain(cell)))]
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
