"""The hierarchical estimator, offline: a richer space around the reduced basis."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.models.interface import Model

from .._checks import check_integer
from .._quiet import quiet
from ..affine import terms
from .adjoint import adjoint_states
from .galerkin import Galerkin
from .hierarchical_online import HierarchicalROMEstimator, Probe
from .library import Span, joined, leading_modes, padded, remainder
from .orthogonal import random_vectors
from .projection import project_operator, project_terms
from .snapshots import Snapshot, Snapshots
from .trainer import Trainer, decades

PROBES = 12
RESERVE = 6
ADJOINT_ACCURACY = 1e-5
_STATE = ("width", "extra_points", "adjoints")


@dataclass(frozen=True)
class HierarchicalEstimator:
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

    def _trainer(self, galerkin: Galerkin, snapshots: Snapshots) -> Trainer:
        return HierarchicalTrainer(galerkin, snapshots, self.extra_modes)


class HierarchicalTrainer(Trainer):
    ranks_empty_basis = True

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots, width: int) -> None:
        super().__init__(galerkin, snapshots)
        self.width = width
        self.extra_points = 0
        self.adjoints: list[np.ndarray] = []
        # As the first vectors of the library, the probe's test vectors are projected along with the snapshots.
        # Where there are no random ones, the sources at least show what no snapshot has switched on.
        if not len(tests := random_vectors(galerkin.model.solution_space, PROBES)):
            for term in terms(galerkin.model.rhs):
                tests.append(term.operator.as_range_array() if term.affine else tests.empty())
        snapshots.library.add(tests)
        self.update()

    @property
    def shortfall(self) -> int:
        return max(RESERVE - self.fine.shape[1] + len(self.snapshots.basis), 0)

    def enrich(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        snapshots, before = self.snapshots, self._sizes()
        error = snapshots.error(snapshot, rom, snapshots.coordinates)
        known = snapshot in snapshots.in_use
        if known and self.own_error(snapshot, rom) >= 0.1 * max(error, tol):
            self.width = min(self.width + max(4, self.width // 2), len(snapshots.library.basis) + self.width // 2)
        grown = error > 0.8 * tol and snapshots.extend(snapshot.modes, _mode_count(error, tol, rom.order))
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
        self._points = self._matching_points(snapshots.coordinates, [0] * len(snapshots.interpolations))
        self._fine_points = self._matching_points(fine, [count + self.width + 2 for count in self._points])

    def points(self) -> list[int]:
        return self._points

    def assemble(self, rom: Model) -> HierarchicalROMEstimator:
        if not self.snapshots.used:
            return HierarchicalROMEstimator(None, None)
        basis = Span(self.snapshots.library, self.fine)
        fine = self.galerkin.build(self.galerkin.operators(basis, self._fine_points))
        return HierarchicalROMEstimator(fine, self._probe(basis))

    def own_error(self, snapshot: Snapshot, rom: Model) -> float:
        return self.snapshots.error(snapshot, rom.error_estimator.fine, self.fine)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STATE}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _STATE})
        self.catch_up()

    def _sizes(self) -> list[int]:
        return [len(self.snapshots.basis), self.fine.shape[1], *self._points, *self._fine_points]

    def _matching_points(self, coordinates: np.ndarray, least: list[int]) -> list[int]:
        """Enough DEIM points to represent the nonlinear snapshots as well as this basis represents the states."""
        if not least:
            return []
        size, accuracy = coordinates.shape[1], self.snapshots.projection_error(coordinates)
        return [
            min(max(int(np.clip(i.size_for(accuracy), size + 3, 2 * size + 10)) + self.extra_points, count), i.rank)
            for i, count in zip(self.snapshots.interpolations, least, strict=True)
        ]

    def _adjoint(self, snapshot: Snapshot) -> np.ndarray:
        """POD modes of the adjoint solution. They sharpen W, but it works without them."""
        model = self.galerkin.model
        if model.dim_output and model.operator.linear:
            try:
                with quiet():
                    states = adjoint_states(model, snapshot.mu)
                modes = self.snapshots.library.add(states, ADJOINT_ACCURACY)[0]
                return modes / (np.linalg.norm(modes) or 1)
            except Exception as error:  # operators say in many ways that they have no adjoint
                logging.getLogger(__name__).debug("No adjoint solution at %s: %r", snapshot.mu, error)
        return np.zeros((0, 0))

    def _probe(self, basis: Span) -> Probe:
        """Test the equation against random vectors. Those orthogonal to `M W` do not see the time derivative."""
        galerkin, model, library = self.galerkin, self.galerkin.model, basis.library
        size, initial = len(library.basis), None
        test = Span(library, np.eye(size, min(size, PROBES)))
        if galerkin.instationary:
            W = padded(basis.coordinates, size)
            images = [library.matrix(term.operator) @ W if term.affine else W for term in galerkin.mass_terms]
            image = np.hstack([part / (np.linalg.norm(part) or 1) for part in images])
            test = Span(library, remainder(test.coordinates, spla.orth(image)))
            initial = project_operator(model.mass @ model.initial_data, test, None)
        operator = project_terms(galerkin.operator_terms(self._fine_points), model.operator, test, basis)
        length = library.basis[:1].norm().sum()  # of a test vector, so that both kinds of error weigh alike
        for c, part, points in zip(galerkin.coefficients, galerkin.interpolations, self._fine_points, strict=True):
            operator = operator + part.spot_check(points, basis.vectors, len(test)) * (c * length)
        return Probe(operator, project_operator(model.rhs, test, None), initial)


def _mode_count(error: float, tol: float, size: int) -> int:
    """One mode, and one per decade of excess, rounded. A tenth of the basis, for singular values that fall slowly."""
    return max(1 + decades(3 * error, tol), size // 10 if error > 2 * tol > 0 else 0)
