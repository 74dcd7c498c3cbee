"""Parts of the parameter domain and of the frequency band, and where to cut one in two."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...local_models import apart_from_frequency, is_inside, places_of
from ...parameters import ParameterSet
from ..surrogates.checked import CheckedSurrogate

JUDGES = 512  # points whose outputs decide on a cut
SMALLEST_SIDE = 0.3  # of them: slivers would only add pieces
OVERLAP = 0.06  # of a region's points are added from beyond each side, or errors would peak at the seams
MOST_OVERLAP = 0.34  # of them: among few points, and on a coarse grid, there is no room for any


@dataclass(frozen=True, eq=False)
class Region:
    """Where a piece answers, and what it is trained on."""

    box: np.ndarray  #: As in `PiecewiseModel`.
    reach: np.ndarray  #: The box with its overlap.

    @classmethod
    def everywhere(cls, components: int) -> Region:
        box = np.outer([-np.inf, np.inf], np.ones(components + 1))
        return cls(box, box)

    @classmethod
    def around(cls, box: np.ndarray, points: ParameterSet, frequencies: np.ndarray | None) -> Region:
        reach = _widened(box[:, :-1], points.values.real)
        band = box[:, -1:] if frequencies is None else _widened(box[:, -1:], np.abs(frequencies)[:, np.newaxis])
        return cls(box, np.hstack([reach, band]))

    def among(self, points: ParameterSet, overlap: bool = True) -> np.ndarray:
        """The positions of its own points."""
        box = self.reach if overlap else self.box
        return np.flatnonzero(is_inside(points.values.real, box[:, :-1]))

    def band(self, frequencies: np.ndarray | None) -> np.ndarray | None:

        return (
            None
            if frequencies is None
            else frequencies[is_inside(np.abs(frequencies)[:, np.newaxis], self.reach[:, -1:])]
        )

    def halves(self, surrogate: CheckedSurrogate, points: ParameterSet, stride: int | None) -> list[Region]:
        """Cut so that the outputs of the surrogate's ROM form two clusters. Empty if all its points are the same."""
        from sklearn.tree import DecisionTreeRegressor  # slow to import

        rng = np.random.default_rng(0)
        own = points[rng.permutation(self.among(points, overlap=False))[:JUDGES]]
        problems = surrogate.problems(own)
        inside = np.flatnonzero(is_inside(_places(problems, surrogate), self.box))
        problems = problems[rng.permutation(inside)[:JUDGES]]
        places = _places(problems, surrogate)
        if not np.ptp(places, axis=0).any():
            return []
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in places.T])
        directions = _directions(surrogate.problem_rows(problems, stride))
        # A stump minimises what k-means does, among the cuts along an axis. Ranks stand in for rows that are all alike.
        for rows, side in ((directions, SMALLEST_SIDE), (ranks, 1 / len(ranks) / 2)):
            tree = DecisionTreeRegressor(max_depth=1, min_samples_leaf=side, random_state=0).fit(ranks, rows).tree_
            if tree.node_count > 1:
                break
        axis = tree.feature[0]
        last_below = places[ranks[:, axis] <= tree.threshold[0], axis].max()
        first_above = places[ranks[:, axis] > tree.threshold[0], axis].min()
        lower, upper = self.box.copy(), self.box.copy()
        lower[1, axis] = upper[0, axis] = min((last_below + first_above) / 2, np.nextafter(first_above, -np.inf))
        return [Region.around(box, points, surrogate.frequencies) for box in (lower, upper)]

    def holds(self, problems: ParameterSet, surrogate: CheckedSurrogate) -> np.ndarray:
        """For each of the surrogate's `problems`, whether it is within reach."""
        return is_inside(_places(problems, surrogate), self.reach)


def _widened(box: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By the nearest points beyond each side. Counting them suits linear and logarithmic scales alike."""
    reach, own = box.copy(), is_inside(places, box).sum()
    for axis, side in np.argwhere(np.isfinite(box.T)):
        beyond = box.copy()
        beyond[:, axis] = (box[1, axis], np.inf) if side else (-np.inf, box[0, axis])
        values = np.sort(places[is_inside(places, beyond), axis])[:: 1 if side else -1]
        count = min(math.ceil(OVERLAP * own), len(values))
        if count and count + np.sum(values[count:] == values[count - 1]) <= MOST_OVERLAP * own:
            reach[side, axis] = values[count - 1] if side else np.nextafter(values[count - 1], -np.inf)
    return reach


def _places(problems: ParameterSet, surrogate: CheckedSurrogate) -> np.ndarray:
    if surrogate.frequencies is None:
        return places_of(problems.values, 0)
    return places_of(*apart_from_frequency(problems))


def _directions(rows: np.ndarray) -> np.ndarray:
    """A basis is indifferent to the size of a solution."""
    rows = np.hstack([np.zeros((len(rows), 1)), rows.real, rows.imag])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths, lengths, 1)
