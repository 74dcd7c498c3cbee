"""The functions of a formula that choose: between two values, or among the pieces of a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Knots(NamedTuple):
    """A table that is linear between its `places`, and constant beyond them."""

    places: tuple[float, ...]
    values: tuple[complex, ...]

    @classmethod
    def of(cls, places: ArrayLike | list, values: ArrayLike | list) -> Knots:
        x, y = np.array(places), np.array(values)
        if len(x) != len(y) or len(x) < 2:
            raise ValueError(f"a table needs as many values as places, and at least two; not {len(y)} for {len(x)}")
        if np.iscomplexobj(x):
            raise ValueError("the places of a table must be real")
        x, y = (x[::-1], y[::-1]) if (np.diff(x) < 0).all() else (x, y)
        for i in np.flatnonzero(np.diff(x) <= 0)[:1]:
            raise ValueError(f"the places of a table must rise, but {x[i + 1]:g} follows {x[i]:g}")
        return cls(tuple(x.tolist()), tuple(y.tolist()))


def _real(values: np.ndarray) -> np.ndarray:
    """Complex numbers have no order."""
    return np.where(np.imag(values) == 0, np.real(values), np.nan) if np.iscomplexobj(values) else values


def _slope(x: np.ndarray, table: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """At a knot, that of the piece to its right; at the last, that of the last piece."""
    places, values = table
    slopes = np.r_[0, np.diff(values) / np.diff(places), 0]
    return slopes[np.searchsorted(places, _real(x), side="right") - (x == places[-1])]


OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "min": lambda a, b: np.minimum(_real(a), _real(b)),
    "max": lambda a, b: np.maximum(_real(a), _real(b)),
    "where": np.where,
    "interp": lambda x, table: np.interp(_real(x), *table),
    "interp_slope": _slope,
    "times": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
}
