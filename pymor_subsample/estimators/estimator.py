"""The interface of error estimators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..basis.snapshots import Snapshots
from .enrichment import Offline


@dataclass(frozen=True, eq=False)
class OfflineData:
    """What an `Estimator` builds on. None of it may be changed.

    Attributes
    ----------
    fom
        The full model, as a `StationaryModel` or an `InstationaryModel`.
    rom
        The ROM whose error is to be estimated, in the same form.
    basis
        Its reduced basis, which may be empty: `basis.lincomb(u.to_numpy())` reconstructs a reduced solution `u`.
    product
        The inner product in whose norm state errors are measured; `None` is the Euclidean one.
    """

    fom: Model
    rom: Model
    basis: VectorArray
    product: Operator | None
    _offline: Offline

    def snapshots(self) -> Iterator[tuple[Mu, VectorArray]]:
        """The parameters that the ROM was trained on, each with the FOM's solution. This solves nothing."""
        known = self._offline.snapshots
        return ((snapshot.mu, known.store.vectors(snapshot.modes @ snapshot.weights)) for snapshot in known.in_use)


class Estimator(ABC):
    """An error estimator for `GoalOrientedReductor`. Subclasses write `assemble`.

    An estimator holds settings, but nothing that it learns in a run. So one serves many reductors, and a
    checkpoint needs no help from it.
    """

    @abstractmethod
    def assemble(self, data: OfflineData) -> object:
        """The online estimator, which becomes the ROM's `error_estimator`. Called for each new ROM.

        As in pyMOR, it has `estimate_output_error(U, mu, m)`, with a row per output and a column per time, or for
        a model without outputs `estimate_error(U, mu, m)`, with an entry per time.
        """

    def _offline(self, snapshots: Snapshots) -> Offline:
        """The built-in estimators have their own rules for growing the basis, and keep spaces of their own."""
        return Offline(snapshots)


class Estimation:
    """An `Estimator` at work for one reductor."""

    def __init__(self, estimator: Estimator, snapshots: Snapshots) -> None:
        if not isinstance(estimator, Estimator):
            raise TypeError(f"estimator must be an Estimator such as HierarchicalEstimator(), not {estimator!r}")
        self.estimator, self.offline = estimator, estimator._offline(snapshots)

    def assemble(self, rom: Model) -> object:
        """The checked online estimator of `rom`, whose basis is the leading part of the reduced basis."""
        known = self.offline.snapshots
        data = OfflineData(known.model, rom, known.basis[: rom.order], known.galerkin.product, self.offline)
        online = self.estimator.assemble(data)
        method = "estimate_output_error" if rom.dim_output else "estimate_error"
        if not callable(getattr(online, method, None)):
            name = type(self.estimator).__name__
            raise TypeError(f"{name}.assemble must return an object with {method}(U, mu, m), not {online!r}")
        return online
