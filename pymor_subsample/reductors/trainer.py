"""The offline side of an error estimator."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

from pymor.models.interface import Model

from .galerkin import Galerkin
from .snapshots import Snapshot, Snapshots


class Trainer(ABC):
    """Decides how the basis and the interpolants grow, and keeps what the estimator needs beside them."""

    #: Whether the estimate for an empty basis says where the output is largest.
    ranks_empty_basis: bool

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots) -> None:
        self.galerkin, self.snapshots = galerkin, snapshots
        self.basis_size = 0  # at the last update

    @property
    def shortfall(self) -> int:
        """How many more vectors the estimator needs than the snapshots so far have given."""
        return 0

    @abstractmethod
    def enrich(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        """Improve `rom` or its estimator at the parameter of `snapshot`; tell whether anything changed."""

    def learn(self) -> bool:
        """Put all snapshots to use; tell whether any was new."""
        news = self.snapshots.use_all()
        self.catch_up()
        return news

    def catch_up(self) -> None:
        self.update()
        self.basis_size = len(self.snapshots.basis)

    @abstractmethod
    def update(self) -> None:
        """Catch up with the snapshots and the basis."""

    @abstractmethod
    def points(self) -> list[int]:
        """The number of DEIM points for each interpolated summand."""

    @abstractmethod
    def assemble(self, rom: Model) -> Any:
        """The online estimator for `rom`, whose basis is the leading part of the reduced basis."""

    def own_error(self, snapshot: Snapshot, rom: Model) -> float:
        """How far the estimate can be off at this snapshot, where the estimator has such a notion."""
        return 0.0

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds this object."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Take over a `state`, after the snapshots have been restored."""


def decades(error: float, tol: float, most: int = 8) -> int:
    """`floor(log10(error / tol))`, from 0 to `most`. Without a tolerance it is 0, and for a diverged ROM 2."""
    if not math.isfinite(error):
        return 2
    return 0 if not 0 < tol < error else min(math.floor(math.log10(error) - math.log10(tol)), most)
