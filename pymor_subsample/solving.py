"""Solve one model, take its output, and measure an error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ._tools.quiet import quiet
from ._tools.threads import blas_threads, granted_threads
from ._tools.timing import phase


class Reductor(Protocol):
    """What pyMOR's reduced basis reductors have in common."""

    def reduce(self) -> Model: ...

    def extend_basis(self, U: VectorArray, **options: Any) -> None: ...

    def reconstruct(self, u: VectorArray) -> VectorArray: ...


class FOMError(Exception):
    """The full model could not be solved at a parameter; the cause is chained."""


@dataclass(frozen=True)
class Measure:
    """The error to control: of the outputs or of the state, and its mean or its maximum over time."""

    outputs: bool
    maximum: bool = False

    def __call__(self, norms: np.ndarray) -> np.ndarray:
        """Reduce the leading time axis. NaN, as from a diverged ROM, is an infinite error."""
        error = np.max(norms, axis=0) if self.maximum else np.mean(norms, axis=0)
        return np.where(np.isnan(error), np.inf, error)


@phase("fom")
def solve_fom(fom: Model, mu: Mu) -> VectorArray:
    """`fom.solve(mu)`, with every kind of failure as a `FOMError`."""
    try:
        with blas_threads(granted_threads()):
            U = fom.solve(mu)
    except Exception as error:
        raise FOMError(f"the FOM failed at mu = {mu}: {type(error).__name__}: {error}") from error
    if not np.isfinite(U.norm()).all():
        raise FOMError(f"the FOM failed at mu = {mu}: its solution holds NaN or inf")
    return U


def solve_rom(rom: Model, mu: Mu) -> VectorArray | None:
    """`rom.solve(mu)`, or `None` if the ROM diverges there."""
    try:
        with quiet(), np.errstate(all="ignore"):
            u = rom.solve(mu)
            return u if np.isfinite(u.norm()).all() else None
    except (InversionError, np.linalg.LinAlgError):
        return None
    except ValueError as error:
        if "infs or NaNs" not in str(error):  # SciPy's complaint about a diverged right-hand side
            raise
        return None


def output_of(model: Model, U: VectorArray, mu: Mu) -> np.ndarray:
    """The model's output for its known solution `U`."""
    with quiet():
        return model.compute({"solution": U}, output=True, mu=mu)["output"]
