"""Training, test and validation parameters from boxes with linear or logarithmic sides."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pymor.parameters.base import Parameters

from ._tools.checks import check_integer, unknown_name
from .parameters import component_names

MAX_POINTS = 10_000_000  # more is a grid with a mistyped size, and would fill the memory
METHODS = ("sobol", "halton", "latin", "random")


class Sampler:
    """Draws points from a box. Each component has its own range and scale.

    Points are rows of an (N, p) array, with the components in pyMOR's order: names sorted, then by index.
    More than 10 million points are refused.

    Parameters
    ----------
    ranges
        For each parameter name `(low, high)`, or a list of such pairs, one per component.
    scale
        `'linear'` or `'log'`; or a dict that gives, for some names, one of these or a list with one per component.
    method
        `'sobol'`, `'halton'`, `'latin'` (Latin hypercube) or `'random'`.

    Examples
    --------
    >>> Sampler({'diffusion': [(1e-3, 1), (0.5, 2)]}, scale={'diffusion': ['log', 'linear']}).sample(64).shape
    (64, 2)
    """

    def __init__(
        self,
        ranges: Mapping[str, ArrayLike],
        scale: str | Mapping[str, str | Sequence[str]] = "linear",
        method: str = "sobol",
    ) -> None:
        if method not in METHODS:
            raise unknown_name("sampling method", method, METHODS)
        if not isinstance(ranges, Mapping):
            raise ValueError("ranges must be a dict with (low, high) for each parameter name")
        scales = dict.fromkeys(ranges, scale) if isinstance(scale, str) else scale
        for name in scales.keys() - ranges.keys():
            raise unknown_name("parameter", name, ranges)
        sides = {name: _sides(name, ranges[name], scales.get(name, "linear")) for name in sorted(ranges)}
        self.ranges, self.scale, self.method = dict(ranges), scale, method
        self.parameters = Parameters({name: len(log) for name, (_, log) in sides.items()})
        self._bounds = np.vstack([np.zeros((0, 2)), *(bounds for bounds, _ in sides.values())])
        self._log = np.concatenate([np.zeros(0, bool), *(log for _, log in sides.values())])

    def __repr__(self) -> str:
        return f"Sampler({self.ranges!r}, scale={self.scale!r}, method={self.method!r})"

    def sample(self, count: int, seed: int | Sequence[int] = 0) -> np.ndarray:
        """`count` points; the same `seed` gives the same ones."""
        from scipy.stats import qmc  # slow to import

        _check_size(check_integer("count", count))
        rng, dim = np.random.default_rng(seed), len(self._log)
        if not dim:  # such a box is one point
            return np.zeros((1, 0))
        if self.method == "random":
            return self._stretch(rng.random((count, dim)))
        if self.method == "sobol":
            return self._stretch(qmc.Sobol(dim, rng=rng).random_base2(math.ceil(math.log2(count)))[:count])
        engine = qmc.Halton if self.method == "halton" else qmc.LatinHypercube
        return self._stretch(engine(dim, rng=rng).random(count))

    def grid(self, counts: int | Sequence[int]) -> np.ndarray:
        """The tensor grid with `counts` points on each axis, ends included; the last component varies fastest."""
        names = component_names(self.parameters)
        sizes = [check_integer("grid size", n) for n in (counts if np.iterable(counts) else [counts] * len(names))]
        if len(sizes) != len(names):
            raise ValueError(f"the grid needs one size for each of {', '.join(names)}, but got {len(sizes)}")
        _check_size(math.prod(sizes))
        if not names:
            return self.sample(1)
        axes = [
            (np.geomspace if log else np.linspace)(low, high, size)
            for (low, high), log, size in zip(self._bounds, self._log, sizes, strict=True)
        ]
        return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and the high end of each component."""
        return self._bounds[:, 0].copy(), self._bounds[:, 1].copy()

    def _stretch(self, unit: np.ndarray) -> np.ndarray:
        bounds = self._bounds.copy()
        bounds[self._log] = np.log(bounds[self._log])
        points = bounds[:, 0] + unit * (bounds[:, 1] - bounds[:, 0])
        points[:, self._log] = np.exp(points[:, self._log])
        return np.clip(points, self._bounds[:, 0], self._bounds[:, 1])


def _check_size(count: int) -> None:
    if count > MAX_POINTS:
        number = f"{count:,}" if count < 1e15 else f"10^{math.log10(count):.0f}"
        raise ValueError(f"{number} points are more than the limit of {MAX_POINTS:,}; take a smaller sample")


def _sides(name: str, ranges: ArrayLike, scale: str | Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The (size, 2) bounds of one parameter, and which of its components are logarithmic."""
    try:
        bounds = np.array(ranges, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not np.isfinite(bounds).all() or (np.diff(bounds) < 0).any():
        raise ValueError(f"the range of {name} must be (low, high) with low <= high, or a list of such, not {ranges!r}")
    scales = list(scale) if isinstance(scale, list | tuple) else [scale] * len(bounds)
    if len(scales) != len(bounds):
        raise ValueError(f"{name} has {len(bounds)} ranges but {len(scales)} scales")
    for entry in scales:
        if entry not in ("linear", "log"):
            raise unknown_name("scale", entry, ("linear", "log"))
    log = np.array([entry == "log" for entry in scales])
    if (bounds[log] <= 0).any():
        raise ValueError(f"{name} has a log scale, so its range must be positive, not {ranges!r}")
    return bounds, log
