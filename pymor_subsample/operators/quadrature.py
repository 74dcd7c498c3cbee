"""The matrices from the unknowns of a scikit-fem basis to its quadrature points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sps
from numpy.typing import ArrayLike

from .affine import Matrix


@dataclass(frozen=True, eq=False)
class Quadrature:
    """What `quadrature` returns. Each matrix has a row for each point, and a column for each unknown.

    Attributes
    ----------
    values
        The matrix of a scalar field. Otherwise a list, with one for each component of each field in turn.
    gradients
        For each of those, a list with a matrix for each axis: `gradients[j]`, or `gradients[i][j]` for component `i`.
    weights
        The integral of a function is `weights @` its values.
    x
        The coordinates, with a row for each point.
    """

    values: Matrix | list[Matrix]
    gradients: list[Matrix] | list[list[Matrix]]
    weights: np.ndarray
    x: np.ndarray


def quadrature(basis: Any, free: ArrayLike | None = None) -> Quadrature:
    """The arguments and the weights of a `PointwiseOperator`, from a scikit-fem basis of cells or facets.

    Parameters
    ----------
    basis
        Its element may be scalar, vector-valued or composite. Without gradients, as in H(div), those lists are empty.
    free
        The DOFs that are the model's unknowns, as indices or as a mask; by default all.
    """
    if not all(hasattr(basis, name) for name in ("basis", "element_dofs", "dx", "global_coordinates")):
        raise TypeError(
            f"basis must be one of scikit-fem's, such as Basis(mesh, element), not a {type(basis).__name__}"
        )
    columns = _columns(basis.N, free)
    rows = np.tile(np.arange(basis.dx.size), len(basis.basis))
    dofs = np.repeat(basis.element_dofs.ravel(), basis.dx.shape[1])

    def matrices(functions: list[np.ndarray]) -> list[Matrix]:
        """From each basis function's values, whose leading axes are components."""
        entries = np.stack([np.reshape(function, (-1, basis.dx.size)) for function in functions], axis=1)
        wholes = [sps.csr_array((part.ravel(), (rows, dofs)), (basis.dx.size, basis.N)) for part in entries]
        for whole in wholes:
            whole.eliminate_zeros()
        return [whole[:, columns] for whole in wholes]

    values, gradients = [], []
    for field in zip(*basis.basis, strict=True):
        components = matrices([np.asarray(function) for function in field])
        slopes = [] if field[0].grad is None else matrices([function.grad for function in field])
        axes = len(slopes) // len(components)
        values += components
        gradients += [slopes[i * axes : (i + 1) * axes] for i in range(len(components))]
    x = np.asarray(basis.global_coordinates()).reshape(-1, basis.dx.size).T
    if len(values) == 1:
        return Quadrature(values[0], gradients[0], basis.dx.flatten(), x.copy())
    return Quadrature(values, gradients, basis.dx.flatten(), x.copy())


def _columns(count: int, free: ArrayLike | None) -> np.ndarray:
    given = np.arange(count) if free is None else np.asarray(free)
    is_mask = given.dtype == bool and given.shape == (count,)
    if not (is_mask or (given.dtype.kind in "iu" and given.ndim == 1 and ((given >= 0) & (given < count)).all())):
        raise ValueError(f"free must be indices among the basis's {count:,} DOFs, or a mask of that length")
    return np.arange(count)[given]
