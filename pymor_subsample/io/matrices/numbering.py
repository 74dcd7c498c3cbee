"""Matrices whose file does not fix the numbering of a model's unknowns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix

DIRECTIONS = 1000  # a label is `node * DIRECTIONS + direction`, so that labels sort by node first
LARGEST_NODE = 2**31 - 1
TABULATED = 2**25  # up to so many possible labels, a table is faster than sorting


@dataclass(frozen=True, eq=False)
class Partial:
    """`matrix` has a row for each of the labels `rows`, and a column for each of `columns`, if those are unknowns too.

    Without labels, its size is only what its largest indices have shown; these count from `base`.
    """

    matrix: Matrix
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    base: int = 1


def labels_of(nodes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.asarray(nodes, dtype=np.int64) * DIRECTIONS + directions


def described(label: int) -> str:
    return "node {}, direction {}".format(*divmod(label, DIRECTIONS))


def numbered(*parts: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """From pairs of nodes and directions: the sorted labels that occur, and the place of each pair among them."""
    low, high = min(int(nodes.min()) for nodes, _ in parts), max(int(nodes.max()) for nodes, _ in parts)
    width = 1 + max(int(directions.max()) for _, directions in parts)
    if (high - low + 1) * width > TABULATED:
        labels = np.unique(np.concatenate([labels_of(*part) for part in parts]))
        return labels, [np.searchsorted(labels, labels_of(*part)) for part in parts]
    keys = [(nodes - low) * width + directions for nodes, directions in parts]
    places = np.zeros((high - low + 1) * width, dtype=np.int32)
    for key in keys:
        places[key] = 1
    found = np.flatnonzero(places)
    places[found] = np.arange(len(found))
    return labels_of(found // width + low, found % width), [places[key] for key in keys]


def places_of(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    order = np.argsort(among)
    places = order[np.searchsorted(among, labels, sorter=order).clip(max=len(among) - 1)]
    for label in labels[among[places] != labels][:1]:
        raise ValueError(f"{described(label)} is no unknown of the matrices; it may be constrained")
    return places


def placed(part: Partial, among: np.ndarray) -> sps.csc_matrix:
    """The labelled matrix in the numbering `among`."""
    entries = sps.coo_matrix(part.matrix)
    rows, columns = (
        places if labels is None else places_of(labels, among)[places]
        for labels, places in ((part.rows, entries.row), (part.columns, entries.col))
    )
    shape = len(among), entries.shape[1] if part.columns is None else len(among)
    return sps.csc_matrix((entries.data, (rows, columns)), shape)
