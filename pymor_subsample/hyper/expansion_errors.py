"""Where an affine expansion is wrong, among more parameters and times than it was made from."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymor.parameters.base import Mu
from scipy.spatial import KDTree

from ..operators.interpolated import EntrySampler, values_at
from ..vectorarrays.coordinates import padded
from .entries import Entries

#: A test evaluates so many entries, which takes a fraction of a second; on a large mesh, those of `WHOLE_ROWS` rows.
BUDGET, WHOLE_ROWS = 2**23, 128
FEWEST_PLACES = 64  # entries of each row, however many rows there are
CHUNK_ENTRIES = 2**17  # stay in the cache
#: An operator that can only be assembled is tested at up to so many rows: the fewer, the larger it is.
FEWEST_ASSEMBLIES, MOST_ASSEMBLIES, ASSEMBLED_ENTRIES = 2048, 20_000, 2**27
BLOCK = 32  # rows that are held at full size at a time
SUSPECTS = 128  # rows that are reported at a time


@dataclass(frozen=True, eq=False)
class ExpansionErrors:
    """Compares `modes @ weights @ sampler(row)` with the true `entries`. A row holds the components of a parameter."""

    entries: Entries
    modes: np.ndarray
    weights: np.ndarray
    sampler: EntrySampler
    floor: float  #: An error is relative to the norm of the true entries, or to this if they nearly vanish.
    mu_of: Callable[[np.ndarray], Mu]  #: From a row to the parameter.

    def whole(self, rows: np.ndarray) -> np.ndarray:
        """The relative error at each row. Where the operator itself is not finite, there is none."""
        errors = [np.zeros(0)]
        for start in range(0, len(rows), BLOCK):
            block = rows[start : start + BLOCK]
            true = self.entries.values([self.mu_of(row) for row in block])
            difference = true - padded(self.modes @ self._coefficients(block).T, len(true))
            sizes = np.linalg.norm(true, axis=0)
            errors.append(np.where(np.isfinite(sizes), self._relative(np.linalg.norm(difference, axis=0), sizes), 0))
        return np.concatenate(errors)

    def above(self, limit: float, rows: np.ndarray, total: int, known: np.ndarray) -> np.ndarray:
        """Some of the `rows` whose error is above `limit`: the worst, and others at random; none if there is none.

        `rows` are part of a test of `total` rows, and the expansion was made from `known`.
        """
        rng = np.random.default_rng(len(known))
        sampled = {row.tobytes() for row in known}
        rows = rng.permutation(rows[[row.tobytes() not in sampled for row in rows]])
        if not len(rows):
            return rows

        if self.entries.sampler(np.zeros(1, dtype=int)) is None:
            rows = self._affordable(rows, len(rows) / total, known)
            return _worst_and_others(rows, self.whole(rows), limit)
        suspects = _worst_and_others(rows, self._sampled(rows, total, rng), limit)
        return suspects[self.whole(suspects) > limit]

    def _sampled(self, rows: np.ndarray, total: int, rng: np.random.Generator) -> np.ndarray:
        """The errors, from all entries if that is within the budget; otherwise from others for each chunk of rows."""
        size = len(self.modes)
        count = min(max(max(BUDGET, WHOLE_ROWS * size) // total, FEWEST_PLACES), size)
        errors = []
        for chunk in np.array_split(
            rows, min(math.ceil(len(rows) * count / CHUNK_ENTRIES), math.ceil(len(rows) / BLOCK))
        ):
            places = (np.arange(count) * size + rng.integers(size, size=count)) // count
            sampler = self.entries.sampler(places) or self.sampler
            coefficients = self._coefficients(chunk)
            difference = values_at(sampler, chunk) - coefficients @ self.modes[places].T
            error = np.linalg.norm(difference, axis=1) * math.sqrt(size / count)
            errors.append(self._relative(error, np.linalg.norm(coefficients, axis=1)))
        return np.concatenate(errors)

    def _affordable(self, rows: np.ndarray, share: float, known: np.ndarray) -> np.ndarray:
        """All of the shuffled `rows`; or else as many of those farthest from `known` as of the others."""
        count = math.ceil(share * np.clip(ASSEMBLED_ENTRIES // len(self.modes), FEWEST_ASSEMBLIES, MOST_ASSEMBLIES))
        if len(rows) <= count:
            return rows
        ranks = np.argsort(np.argsort(np.vstack([known, rows]), axis=0), axis=0)
        distances = KDTree(ranks[: len(known)]).query(ranks[len(known) :])[0]
        return rows[np.union1d(np.argsort(-distances)[: count // 2], np.arange(count // 2))]

    def _coefficients(self, rows: np.ndarray) -> np.ndarray:
        return values_at(self.sampler, rows) @ self.weights.T

    def _relative(self, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return np.nan_to_num(errors / np.maximum(sizes, self.floor), nan=np.inf, posinf=np.inf)


def _worst_and_others(rows: np.ndarray, errors: np.ndarray, limit: float) -> np.ndarray:
    """The rows are in random order, so the first that fail are a fair sample."""
    failing = np.flatnonzero(errors > limit)
    worst = failing[np.argsort(-errors[failing], kind="stable")]
    return rows[np.union1d(worst[: SUSPECTS // 2], failing[: SUSPECTS // 2])]
