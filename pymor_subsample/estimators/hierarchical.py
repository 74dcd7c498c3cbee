"""The hierarchical estimator, offline: a richer space around the reduced basis."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.linalg as spla
from pymor.models.interface import Model

from .._tools.checks import check_integer
from .._tools.quiet import quiet
from ..operators.affine import terms
from ..reduction.orthogonal import random_vectors
from ..reduction.projection import project_operator, project_terms
from ..reduction.snapshots import Snapshot, Snapshots
from ..reduction.store import Span, joined, leading_modes, padded, remainder
from .adjoint import adjoint_states
from .hierarchical_online import HierarchicalROMEstimator, ResidualSketch
from .interface import Estimator, OfflineData
from .offline import Offline, mode_count

SKETCH_ROWS = 12
RESERVE = 6
ADJOINT_ACCURACY = 1e-5


@dataclass(frozen=True)
class HierarchicalEstimator(Estimator):
    """Estimates the error as the difference to a second, richer ROM.

    The richer space W holds the reduced basis V, further POD modes of all snapshots and, for linear models with
    outputs, POD modes of the adjoint solutions. Nonlinear summands get more DEIM points in it. The estimate is
    `|y_V - y_W|`, or the same for the states. It needs no stability constant, and is usually sharp, but it is no
    bound: it is blind to what W lacks. `SubsampledGreedy` checks W against the full model before it trusts it.

    Parameters
    ----------
    extra_modes
        The further POD modes in W at the start. W is widened whenever a FOM solve shows it to be too poor.
    """

    extra_modes: int = 8

    def __post_init__(self) -> None:
        check_integer("extra_modes", self.extra_modes)

    def assemble(self, data: OfflineData) -> HierarchicalROMEstimator:
        return cast(HierarchicalOffline, data._offline).assemble()

    def _offline(self, snapshots: Snapshots) -> Offline:
        return HierarchicalOffline(snapshots, self.extra_modes)


class HierarchicalOffline(Offline):
    ranks_empty_basis = True
    stored = ("width", "extra_points", "adjoints")

    def __init__(self, snapshots: Snapshots, width: int) -> None:
        super().__init__(snapshots)
        self.width = width
        self._fine_rom: Model | None = None
        galerkin = self.galerkin
        self.adjoints: list[np.ndarray] = []
        # As the first vectors of the store, the sketch's test vectors are projected along with the snapshots.
        # Where there are no random ones, the sources at least show what no snapshot has switched on.
        if not len(tests := random_vectors(galerkin.model.solution_space, SKETCH_ROWS)):
            for term in terms(galerkin.model.rhs):
                tests.append(term.operator.as_range_array() if term.affine else tests.empty())
        snapshots.store.add(tests)
        self.update()

    @property
    def shortfall(self) -> int:
        return max(RESERVE - self.fine.shape[1] + len(self.snapshots.basis), 0)

    def enrich(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        snapshots, before = self.snapshots, self._sizes()
        error = snapshots.error(snapshot, rom, snapshots.coordinates)
        known = snapshot in snapshots.in_use
        if known and self.own_error(snapshot, rom) >= 0.1 * max(error, tol):
            self.width = min(self.width + max(4, self.width // 2), len(snapshots.store.basis) + self.width // 2)
        grown = error > 0.8 * tol and snapshots.extend(snapshot.modes, mode_count(error, tol, rom.order))
        if known and (error == np.inf or (error > tol and not grown)):
            self.extra_points += 2 + rom.order // 4
        return self.learn() or self._sizes() != before

    def update(self) -> None:
        snapshots, size = self.snapshots, len(self.snapshots.basis)
        self.adjoints += [self._adjoint(snapshot) for snapshot in snapshots.in_use[len(self.adjoints) :]]
        fine = snapshots.coordinates
        primal = joined(*(snapshot.modes for snapshot in snapshots.in_use))
        for data, count in ((primal, self.width + size // 8), (joined(*self.adjoints), self.width + size // 4)):
            fine = joined(fine, leading_modes(data, fine, count))
        self.fine = fine
        super().update()
        self._fine_points = self._matching_points(fine, [count + self.width + 2 for count in self._points])

    def assemble(self) -> HierarchicalROMEstimator:
        if not self.snapshots.used:
            return HierarchicalROMEstimator(None, None)
        basis = Span(self.snapshots.store, self.fine)
        fine = self.galerkin.build(self.galerkin.operators(basis, self._fine_points))
        self._fine_rom = fine
        return HierarchicalROMEstimator(fine, self._sketch(basis))

    def own_error(self, snapshot: Snapshot, rom: Model) -> float:
        return self.snapshots.error(snapshot, self._fine_rom, self.fine)

    def _sizes(self) -> list[int]:
        return [*super()._sizes(), self.fine.shape[1], *self._fine_points]

    def _adjoint(self, snapshot: Snapshot) -> np.ndarray:
        """POD modes of the adjoint solution. They sharpen W, but it works without them."""
        model = self.galerkin.model
        if model.dim_output and model.operator.linear:
            try:
                with quiet():
                    states = adjoint_states(model, snapshot.mu)
                modes = self.snapshots.store.add(states, ADJOINT_ACCURACY)[0]
                return modes / (np.linalg.norm(modes) or 1)
            except Exception as error:  # operators say in many ways that they have no adjoint
                logging.getLogger(__name__).debug("No adjoint solution at %s: %r", snapshot.mu, error)
        return np.zeros((0, 0))

    def _sketch(self, basis: Span) -> ResidualSketch:
        """Test the equation against random vectors. Those orthogonal to `M W` do not see the time derivative."""
        galerkin, model, store = self.galerkin, self.galerkin.model, basis.store
        size, initial = len(store.basis), None
        test = Span(store, np.eye(size, min(size, SKETCH_ROWS)))
        if galerkin.instationary:
            W = padded(basis.coordinates, size)
            images = [store.matrix(term.operator) @ W if term.affine else W for term in galerkin.mass_terms]
            image = np.hstack([part / (np.linalg.norm(part) or 1) for part in images])
            test = Span(store, remainder(test.coordinates, spla.orth(image)))
            initial = project_operator(model.mass @ model.initial_data, test, None)
        operator = project_terms(galerkin.operator_terms(self._fine_points), model.operator, test, basis)
        length = store.basis[:1].norm().sum()  # of a test vector, so that both kinds of error weigh alike
        for c, part, points in zip(galerkin.coefficients, galerkin.interpolations, self._fine_points, strict=True):
            operator = operator + part.spot_check(points, basis.vectors, len(test)) * (c * length)
        return ResidualSketch(operator, project_operator(model.rhs, test, None), initial)
