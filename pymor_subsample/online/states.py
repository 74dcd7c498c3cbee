"""From reduced states to those of the full model, without that model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pymor.models.interface import Model
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..solving import Reductor


@dataclass(frozen=True, eq=False)
class Basis:
    """The reduced basis; `labels` are the node and the direction of the leading DOFs, as rows, if they are known."""

    vectors: VectorArray
    labels: np.ndarray | None = None

    @classmethod
    def of(cls, rom: Model, reductor: Reductor, labels: np.ndarray | None = None) -> Basis:
        """A reductor may have grown since it made `rom`."""
        if not hasattr(reductor, "reconstruct"):
            raise TypeError(f"reductor must be the one that made the ROM, such as result.reductor, not {reductor!r}")
        whole = getattr(reductor, "bases", {}).get("RB")
        other = getattr(reductor, "fom", rom)
        if (whole is not None and len(whole) < rom.solution_space.dim) or (other.parameters, other.dim_output) != (
            rom.parameters,
            rom.dim_output,
        ):
            raise ValueError(f"the reductor did not make {rom.name}: its model or its basis does not fit")
        units = NumpyVectorSpace.from_numpy(np.eye(rom.solution_space.dim))
        return cls(reductor.reconstruct(units) if whole is None else whole[: rom.solution_space.dim], labels)

    def rows(self, dofs: bool | ArrayLike) -> np.ndarray:
        """Those of a list of DOFs, or with `True` all."""
        if dofs is True:
            return self.vectors.to_numpy()
        chosen, count = np.atleast_1d(dofs), self.vectors.dim
        if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or not ((chosen >= 0) & (chosen < count)).all():
            raise ValueError(f"states must be True, or a list of DOFs from 0 to {count - 1:,}")
        return self.vectors.dofs(chosen)
