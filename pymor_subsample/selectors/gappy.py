"""Gappy-POD: the QDEIM points, and more."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from .._tools.checks import check_integer, check_number
from .interface import RankSelector
from .svd import pivots, truncated_svd

NO_GAP = 1e-14  # two squared singular values this close are equal


class GappySelector(RankSelector):
    """Base of the selectors that add rows to the QDEIM points."""

    def __init__(self, tol: float = 1e-6, oversampling: float = 2, size: int | None = None) -> None:
        super().__init__(tol)
        self.oversampling = check_number("oversampling", oversampling, minimum=1)
        self.size = None if size is None else check_integer("size", size)

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        left = truncated_svd(snapshots, self.tol)[0][:, : self.size]
        size = min(self.size or math.ceil(self.oversampling * left.shape[1]), len(left))
        return self._oversample(left, pivots(left)[0], size)

    @abstractmethod
    def _oversample(self, left: np.ndarray, chosen: np.ndarray, size: int) -> np.ndarray:
        """Extend `chosen` to `size` rows of `left`."""


class GappyEigenvectorSelector(GappySelector):
    """Adds, one by one, the row that most raises a lower bound on the smallest singular value of `U[chosen]`.

    With s the singular values of `U[chosen]`, w its last right singular vector and g = s[-2]^2 - s[-1]^2, row u
    scores `b / (a + sqrt(a^2 - b))`, where a = g + |u|^2 and b = 4 g |u w|^2 (Peherstorfer, Drmac and Gugercin).

    Parameters
    ----------
    tol
        Sets the number l of singular vectors in U, as for `DEIMSelector`.
    oversampling
        Take this many times l rows.
    size
        Take this many rows instead, or all if there are fewer. A size below l also cuts U.
    """

    def _oversample(self, left: np.ndarray, chosen: np.ndarray, size: int) -> np.ndarray:
        norms = np.linalg.norm(left, axis=1) ** 2
        while len(chosen) < size:
            _, values, right = np.linalg.svd(left[chosen], full_matrices=False)
            score = np.abs(left @ right[-1].conj()) ** 2
            gap = values[-2] ** 2 - values[-1] ** 2 if len(values) > 1 else 0.0
            if gap > NO_GAP * values[0] ** 2:
                a, b = gap + norms, 4 * gap * score
                score = b / (a + np.sqrt(np.maximum(a**2 - b, 0)))
            score[chosen] = -np.inf
            chosen = np.append(chosen, np.argmax(score))
        return chosen


class GappyClusteringSelector(GappySelector):
    """Adds the rows that belong least clearly to any one of the QDEIM points.

    Each row of `|U inv(U[points])|`, scaled to sum 1, is its membership in the l clusters; the rows of highest
    entropy are added. This is our reading of a method whose source code is not available.

    Parameters
    ----------
    tol, oversampling, size
        As for `GappyEigenvectorSelector`.
    """

    def _oversample(self, left: np.ndarray, chosen: np.ndarray, size: int) -> np.ndarray:
        weights = np.abs(left @ np.linalg.inv(left[chosen]))
        total = weights.sum(axis=1, keepdims=True)
        entropy = entr(weights / np.where(total > 0, total, 1)).sum(axis=1)
        entropy[chosen] = -np.inf
        return np.concatenate([chosen, np.argsort(-entropy, kind="stable")[: size - len(chosen)]])
