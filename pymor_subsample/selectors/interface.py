"""The selector interface, and the checks on both sides of it."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._tools.checks import check_number


class ParameterSelector(ABC):
    """Picks the few parameters that represent many. Subclasses write `select`, and nothing else."""

    @abstractmethod
    def select(self, snapshots: np.ndarray) -> np.ndarray:
        """Return distinct row indices of the (N, k) array `snapshots`, in order of choice."""

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in vars(self).items() if k[0] != "_" and isinstance(v, int | float | str))
        return f"{type(self).__name__}({', '.join(shown)})"


class FullSelector(ParameterSelector):
    """Keeps every row, which makes `SubsampledGreedy` the standard greedy."""

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        return np.arange(len(checked_matrix(snapshots)))


class RankSelector(ParameterSelector):
    """Base of the selectors whose number of rows follows from the relative cut-off `tol`."""

    def __init__(self, tol: float = 1e-6) -> None:
        self.tol = check_number("tol", tol, below=1)


def checked_matrix(snapshots: ArrayLike) -> np.ndarray:
    """A finite, non-empty matrix of floats or complex numbers."""
    matrix = np.asarray(snapshots)
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"snapshots must be an array of numbers, not of {matrix.dtype}")
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"snapshots must be a non-empty (N, k) array, one row per parameter; got shape {matrix.shape}")
    bad = np.flatnonzero(~np.isfinite(matrix).all(axis=1))
    if bad.size:
        raise ValueError(f"snapshots must be finite, but row {bad[0]} holds NaN or inf")
    return matrix.astype(complex if matrix.dtype.kind == "c" else float, copy=False)


def checked_selection(selector: ParameterSelector, snapshots: np.ndarray) -> np.ndarray:
    """Run a selector, which may be anybody's, and refuse an answer that is not a list of distinct rows."""
    answer = selector.select(snapshots)
    chosen, name = np.asarray([] if answer is None else answer), f"{type(selector).__name__}.select"
    if chosen.size == 0:
        raise ValueError(f"{name} returned no indices; it must choose at least one row")
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must return a flat list of integer indices, not {chosen.dtype} of shape {chosen.shape}"
        )
    outside = chosen[(chosen < 0) | (chosen >= len(snapshots))]
    if outside.size:
        raise ValueError(f"{name} returned the index {outside[0]}, out of range for {len(snapshots)} rows")
    if len(np.unique(chosen)) < len(chosen):
        raise ValueError(f"{name} returned duplicate indices; they must be distinct")
    return chosen.astype(int)
