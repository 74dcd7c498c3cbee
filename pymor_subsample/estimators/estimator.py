"""The interface of error estimators."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..basis.snapshots import Snapshots
from ..projection.galerkin import Galerkin
from .enrichment import Enrichment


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
    _enrichment: Enrichment

    def snapshots(self) -> Iterator[tuple[Mu, VectorArray]]:
        """The parameters that the ROM was trained on, each with the FOM's solution. This solves nothing."""
        snapshots = self._enrichment.snapshots
        return ((snapshot.mu, snapshots.store.vectors(snapshot.states)) for snapshot in snapshots.in_use)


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

    def _enrichment(self, galerkin: Galerkin, snapshots: Snapshots) -> Enrichment:
        """The built-in estimators have their own rules for growing the basis, and keep spaces of their own."""
        return Enrichment(galerkin, snapshots)


def enrichment_for(estimator: Estimator, galerkin: Galerkin, snapshots: Snapshots) -> Enrichment:
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be an Estimator such as HierarchicalEstimator(), not {estimator!r}")
    return estimator._enrichment(galerkin, snapshots)


def online_estimator(estimator: Estimator, enrichment: Enrichment, rom: Model) -> object:
    """That of `rom`, whose basis is the leading part of the reduced basis."""
    snapshots = enrichment.snapshots
    online = estimator.assemble(
        OfflineData(snapshots.model, rom, snapshots.basis[: rom.order], snapshots.product, enrichment)
    )
    if not callable(getattr(online, estimate_method(rom), None)):
        name = type(estimator).__name__
        raise TypeError(f"{name}.assemble must return an object with {estimate_method(rom)}(U, mu, m), not {online!r}")
    return online


def estimate_method(rom: Model) -> str:
    """The method of its estimator that gives the error which a run controls."""
    return "estimate_output_error" if rom.dim_output else "estimate_error"
