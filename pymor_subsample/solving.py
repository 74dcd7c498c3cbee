"""Solve one model, take its output, and measure an error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ._tools.quiet import quiet

T = TypeVar("T")
_STOCK = (StationaryModel, InstationaryModel)
_ENTRIES = ("solve", "compute")
BLOCK_ENTRIES = 2**22  # temporaries of 32 MB stay small beside a large model


class Reductor(Protocol):
    """What pyMOR's reduced basis reductors have in common."""

    def reduce(self) -> Model: ...

    def extend_basis(self, U: VectorArray, **options: object) -> None: ...

    def reconstruct(self, u: VectorArray) -> VectorArray: ...


class BasisFullError(Exception):
    """The basis would have to grow beyond its limit."""


class FOMError(Exception):
    """The full model could not be solved at a parameter; the cause is chained."""


@dataclass(frozen=True, eq=False)
class Measure:
    """The error to control."""

    outputs: bool  #: That of the outputs, or of the state.
    #: Its `'mean'` or its `'max'` over time; or its `'norm'` over the inputs, which a harmonic model has for times.
    over_time: str = "mean"
    #: If given, each output is measured on its own, in its unit, and the worst counts.
    units: np.ndarray | None = None

    def norms(self, errors: np.ndarray) -> np.ndarray:
        """From errors with the axes (time, component, parameter): their norm, or each in its unit, on the same axes."""
        return norms(errors)[:, np.newaxis] if self.units is None else np.abs(errors) / self.units[:, np.newaxis]

    def total(self, norms: np.ndarray) -> np.ndarray:
        """From `norms`, one number per parameter. NaN, as from a diverged ROM, is an infinite error."""
        error = self.in_time(norms).max(axis=0)
        return np.where(np.isnan(error), np.inf, error)

    def in_time(self, values: np.ndarray) -> np.ndarray:
        """Reduce the leading axis."""
        if self.over_time == "norm":
            return np.linalg.norm(values, axis=0)
        return values.max(axis=0) if self.over_time == "max" else values.mean(axis=0)

    def __call__(self, errors: np.ndarray) -> float:
        """The error at one parameter, from pyMOR's (component, time) array."""
        with np.errstate(all="ignore"):
            return float(self.total(self.norms(errors.T[:, :, np.newaxis]))[0])


def norms(Z: np.ndarray) -> np.ndarray:
    """Euclidean norms over the component axis."""
    return np.sqrt(np.einsum("tin,tin->tn", Z.conj() if np.iscomplexobj(Z) else Z, Z).real)


def solve_rom(rom: Model, mu: Mu) -> VectorArray | None:
    """`rom.solve(mu)`, or `None` if the ROM diverges there."""
    u = unless_diverged(rom.solve, mu)
    with np.errstate(all="ignore"):
        return u if u is not None and np.isfinite(u.norm()).all() else None


def unless_diverged(compute: Callable[[Mu], T], mu: Mu) -> T | None:
    """`compute(mu)` for a ROM, or `None` in place of the errors by which its solvers say that it diverged."""
    try:
        with quiet(), np.errstate(all="ignore"):
            return compute(mu)
    except (InversionError, np.linalg.LinAlgError):
        return None
    except ValueError as error:
        if "infs or NaNs" not in str(error):  # SciPy's complaint about a diverged right-hand side
            raise
        return None


def output_of(model: Model, U: VectorArray, mu: Mu) -> np.ndarray:
    """The model's output for the states `U`."""
    with quiet():
        if compute_of(model) in _STOCK:  # past the cache, which knows only `mu`
            return model.output_functional.apply(U, mu=mu).to_numpy()
        return uncached(model).compute({"solution": U}, output=True, mu=mu)["output"]


def uncached(model: Model) -> Model:
    """`model`, or a copy that neither reads nor fills its cache."""
    if model.cache_region is None:
        return model
    clone = object.__new__(type(model))  # `copy.copy` would give the immutable model itself
    vars(clone).update(vars(model))
    clone.disable_caching()
    return clone


def compute_of(model: Model) -> type:
    """The class whose way to solve `model` follows."""
    owners = (cls for cls in type(model).__mro__ if "_compute" in vars(cls) and not vars(cls).get("solves_as_stock"))
    return next(owners)


def is_stock(model: Model) -> bool:
    """Whether `model` is solved in pyMOR's own way and without a cache, so that an equal way may stand in."""
    overrides = (name in vars(model) or getattr(type(model), name) is not getattr(Model, name) for name in _ENTRIES)
    return compute_of(model) in _STOCK and not any(overrides) and model.cache_region is None


def output_change(model: Model, output: np.ndarray, mu: Mu) -> np.ndarray:
    """`output`, less that of the zero state: the error of an empty ROM."""
    return output - output_of(model, model.solution_space.zeros(), mu)


def in_blocks(U: VectorArray) -> Iterator[VectorArray]:
    """Views of about `BLOCK_ENTRIES` numbers each."""
    count = max(1, BLOCK_ENTRIES // max(U.dim, 1))
    return (U[start : start + count] for start in range(0, len(U), count))
