"""The certified estimator, offline: the stability constant, and a richer space that grows where its bound is poor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ParameterFunctional

from ..._tools.checks import check_number
from ...basis.snapshots import Snapshot, Snapshots
from ...operators.affine import Coefficient
from ...parameters import ParameterSet
from ...projection.galerkin import Galerkin
from ...solving import solve_rom
from ...vectorarrays.coordinates import joined
from ...vectorarrays.orthogonal import ACCURACY
from ..enrichment import NEARLY, Enrichment, decades, has_new_adjoint, mode_count
from ..estimator import Estimator, OfflineData
from .bounds import Norm
from .certified_online import CertifiedROMEstimator
from .equation import Equation
from .residuals import RicherSpace
from .stability import Stability

AIM = 0.1  # of the tolerance, for the residuals' part of the bound at a snapshot
MODES_PER_DECADE = 2  # of its excess, primal and dual ones each
ABOVE_FLOOR = 2  # times the allowance for round-off: no part of the bound is worth bringing further down
#: The share of a residual that may be missed. In the bound on an output it is squared.
OUTPUT_ACCURACY, STATE_ACCURACY = 1e-9, 1e-13


@dataclass(frozen=True)
class CertifiedEstimator(Estimator):
    """A proven bound that is also sharp, for linear affine models that are stationary or take implicit Euler steps.

    With `r` and `r_du` the residuals of the primal and the dual solution in a richer space W::

        |y - y_V|  <=  |y_V - y_W|  +  |r| |r_du| / stability

    The second term is quadratic in W's error, and W grows until it is small. A run that converges with this
    estimator is `certified`. Without outputs, the bound is on the state.

    Parameters
    ----------
    stability
        A `ParameterFunctional` or a number that bounds the inf-sup constant from below, in the norm of the reductor's
        product; in time, the coercivity constant. It may depend on the angular frequency, as the parameter `s`.
        By default the coercivity constant is found and verified, and a model that has none is refused.
    """

    stability: ParameterFunctional | float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.stability, ParameterFunctional | None):
            if callable(self.stability):
                raise TypeError("stability must be a ParameterFunctional or a number; see GenericParameterFunctional")
            check_number("stability", self.stability)

    def assemble(self, data: OfflineData) -> CertifiedROMEstimator:
        return cast(CertifiedEnrichment, data._enrichment).assemble(data.rom.order)

    def _enrichment(self, galerkin: Galerkin, snapshots: Snapshots) -> Enrichment:
        return CertifiedEnrichment(galerkin, snapshots, self.stability)


class CertifiedEnrichment(Enrichment):
    """Grows V where the difference to W dominates the bound, and W where its residuals do.

    Attributes
    ----------
    modes
        In the store: what W has taken of the snapshots and of the adjoint solutions.
    adjoints
        In the store: modes of the adjoint solution at each snapshot.
    """

    ranks_empty_basis = True
    is_bound = True

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots, stability: Coefficient | None) -> None:
        super().__init__(galerkin, snapshots)
        self._given = stability

        self.modes = np.zeros((0, 0))
        self.adjoints: list[np.ndarray] = []
        self._space: RicherSpace | None = None
        self._online: CertifiedROMEstimator | None = None

    @cached_property
    def equation(self) -> Equation:
        """Not before a run: only that tells whether a linear system is reduced in time or on frequencies."""
        return Equation(self.galerkin.model)

    @cached_property
    def stability(self) -> Stability:
        return Stability(self.equation, self.galerkin.model, self.galerkin.product, self._given)

    @property
    def wants_adjoint(self) -> bool:
        return has_new_adjoint(self.galerkin.model, self.adjoints)

    def inherit(self, parent: Self) -> None:
        super().inherit(parent)
        self.equation, self.stability = parent.equation, parent.stability

    def admit(self, points: ParameterSet) -> bool:
        is_new = self.stability.admit(points)
        self._online = None
        return is_new

    def cover(self, points: ParameterSet) -> bool:
        self._online = None
        return self.stability.cover(points)

    def assemble(self, size: int) -> CertifiedROMEstimator:
        """The estimator of the ROM on the first `size` basis vectors."""
        if self._space is None:
            return CertifiedROMEstimator({})
        if self._online is None:
            stability = self.stability
            norm = Norm(self._accuracy, self._space.roughness(), *stability.state_constants)
            self._online = CertifiedROMEstimator(
                self._space.parts(), stability.bound, norm, stability.shift, stability.mass_signs
            )
        return self._online if self.equation.output else self._online.with_(distance=self._distance(self._space, size))

    def floor(self, points: ParameterSet, rom: Model) -> float:
        return max(self._parts(mu, rom)[2] for mu in points)

    def state(self) -> dict[str, Any]:
        return {"modes": self.modes, "adjoints": self.adjoints, "stability": self.stability.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.stability.restore(state["stability"])
        self.adjoints, self.modes, self._space = state["adjoints"], np.zeros((0, 0)), None
        self._take(state["modes"])
        self.update()

    def _grow(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        snapshots = self.snapshots
        self.stability.confirm(snapshot.mu, snapshots.store.vectors(snapshot.states[:, -1:]).to_numpy())
        self._find_adjoints()
        _, residual, round_off = self._parts(snapshot.mu, rom)
        floor = ABOVE_FLOOR * round_off if np.isfinite(round_off) else 0
        error = snapshots.error(snapshot, rom, snapshots.coordinates)
        needs_more = error > max(NEARLY * tol, floor)
        grown = needs_more and snapshots.learn(snapshot, mode_count(error, max(tol, floor), rom.order))
        aim = max(AIM * (tol or error), floor / ABOVE_FLOOR)
        if residual > aim and snapshot.accuracy > ACCURACY and not self.equation.in_time and self.equation.output:
            self.adjoints[snapshots.solved.index(snapshot)] = snapshots.adjoint(snapshot)  # the shared space has grown
        while residual > aim and self._widen(snapshot, MODES_PER_DECADE * (1 + decades(residual, aim))):
            residual = self._parts(snapshot.mu, rom)[1]
        return snapshot in snapshots.in_use and needs_more and not grown

    def _update(self) -> None:
        if self.snapshots.used and self._space is None:
            self._find_adjoints()
            self._widen(self.snapshots.solved[0], MODES_PER_DECADE)

    def _widen(self, snapshot: Snapshot, count: int) -> bool:
        """Add up to `count` modes each of the primal and of the dual solution to W; tell whether there were any."""
        store, adjoint = self.snapshots.store, self.adjoints[self.snapshots.solved.index(snapshot)]
        primal = store.modes(snapshot.modes, self.modes, count)
        dual = store.modes(adjoint if adjoint.size else self.adjoints[0], joined(self.modes, primal), count)
        self._take(joined(primal, dual))
        return primal.shape[1] + dual.shape[1] > 0

    def _take(self, modes: np.ndarray) -> None:
        if self._space is None:
            self._space = RicherSpace(self.equation, self.stability.norm, self._accuracy)
        self._space.extend(self.snapshots.store.vectors(modes).to_numpy())
        self.modes, self._online = joined(self.modes, modes), None

    def _find_adjoints(self) -> None:
        for snapshot in self.snapshots.solved[len(self.adjoints) :]:
            self.adjoints.append(self.snapshots.adjoint(snapshot) if self.wants_adjoint else np.zeros((0, 0)))

    def _parts(self, mu: Mu, rom: Model) -> list[float]:
        """The measures of the three parts of the bound."""
        u = solve_rom(rom, mu)
        if u is None:  # the parts of W do not depend on it
            u = rom.solution_space.zeros(self.snapshots.solved[0].weights.shape[1])
        return list(map(self.snapshots.measure, self.assemble(rom.order).parts_at(u, mu, rom)))

    def _distance(self, space: RicherSpace, size: int) -> np.ndarray:
        both = np.hstack([space.basis, self.snapshots.basis[:size].to_numpy()])
        return cast(np.ndarray, np.linalg.qr(self.stability.product.root @ both, mode="r"))

    def _sizes(self) -> list[float]:
        return [*super()._sizes(), self.modes.shape[1]]

    @property
    def _accuracy(self) -> float:
        return OUTPUT_ACCURACY if self.equation.output else STATE_ACCURACY
