"""One numbering of the unknowns for all files of a model."""

import numpy as np
import scipy.sparse as sps

from ..._tools.checks import unknown_name
from ...operators.affine import Matrix
from ..matrices.numbering import DIRECTIONS, LARGEST_NODE, Partial, labels_of, placed, places_of
from .settings import Section

AXES = {"x": 1, "y": 2, "z": 3}


class Unknowns:
    """Those of the square matrices `squares`; or so many as `size` says, if no file fixes that.

    Attributes
    ----------
    labels
        The node and direction of each, if the files have them.
    """

    def __init__(self, squares: list[Matrix | Partial], size: int) -> None:
        parts = [part for part in squares if isinstance(part, Partial)]
        known = [part.rows for part in parts if part.rows is not None]
        self.labels = np.unique(np.concatenate(known)) if known else None
        if self.labels is not None and len(known[0]) == len(self.labels):
            self.labels = known[0]  # files without labels are in its order
        wholes = [len(self.labels)] if self.labels is not None else []
        wholes += [matrix.shape[0] for matrix in squares if not isinstance(matrix, Partial)]
        self.count = wholes[0] if wholes else max([size, *(max(part.matrix.shape) for part in parts)])
        self._is_from_zero = any(part.base == 0 for part in parts)
        self._is_mixed = any(not np.array_equal(labels, known[0]) for labels in known)

    def fitted(self, found: Matrix | Partial, is_square: bool) -> Matrix:
        """In this numbering. Triplets are padded along the axes that run over the unknowns."""
        if not isinstance(found, Partial):
            return found
        if found.rows is not None:
            if self.labels is None:
                raise ValueError("it names nodes, but the operator's files do not")
            return placed(found, self.labels)
        matrix = found.matrix.copy()
        if self.count not in matrix.shape and (self._is_mixed or (found.base and self._is_from_zero)):
            cause = (
                "the others differ in their nodes" if self._is_mixed else "it may count from 0, as another file does"
            )
            raise ValueError(f"its indices are unclear: {cause}. State its first and last place, with the value 0")
        if is_square and max(matrix.shape) <= self.count:
            matrix.resize(self.count, self.count)
        elif max(matrix.shape) < self.count:
            matrix.resize(
                *(
                    (self.count, matrix.shape[1])
                    if matrix.shape[0] >= matrix.shape[1]
                    else (matrix.shape[0], self.count)
                )
            )
        return matrix

    def picked(self, section: Section) -> sps.csc_matrix:
        """A unit column for each `node` and `direction` of a summand."""
        if self.labels is None:
            raise ValueError("it names a node, but the operator's files have no labels; a CalculiX file needs its .dof")
        nodes, directions = (
            value if isinstance(value, list) else [value] for value in (section["node"], section["direction"])
        )
        for name in (name for name in directions if isinstance(name, str) and name.lower() not in AXES):
            raise unknown_name("direction", name, AXES)
        directions = [AXES[name.lower()] if isinstance(name, str) else name for name in directions]
        are_nodes = all(type(node) is int and abs(node) <= LARGEST_NODE for node in nodes)
        if not (nodes and directions and are_nodes and all(type(i) is int and 0 <= i < DIRECTIONS for i in directions)):
            raise ValueError("node and direction must be whole numbers, or lists of them")
        places = places_of(labels_of(np.c_[nodes], np.array(directions)).ravel(), self.labels)
        return sps.csc_matrix((np.ones(len(places)), (places, np.arange(len(places)))), (self.count, len(places)))
