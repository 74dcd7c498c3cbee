"""The hierarchical estimator, offline: a richer space around the reduced basis."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import scipy.linalg as spla
from pymor.models.interface import Model

from ..._tools.checks import check_integer
from ...basis.projecting import Basis
from ...basis.snapshots import Snapshot, Snapshots
from ...basis.store import Projector, Span
from ...hyper.deim import EXACT
from ...operators.affine import terms
from ...operators.matrices import scaled_entries
from ...parameters import ParameterSet
from ...projection.galerkin import Galerkin
from ...projection.petrov_galerkin import SCALED
from ...vectorarrays.coordinates import joined, padded, remainder
from ...vectorarrays.orthogonal import extend_range, random_vectors
from ..enrichment import NEARLY, Enrichment, has_new_adjoint, mode_count
from ..estimator import Estimator, OfflineData
from .hierarchical_online import HierarchicalROMEstimator, ResidualSketch
from .resonance import can_resonate

SKETCH_ROWS = 12  # random vectors give the norm of a residual to about a fifth
RESERVE = 6  # vectors by which W stays ahead of V
RESIDUAL_LIMIT = 0.1  # of the source: next to a resonance that W lacks, its residual is larger
POOR = 0.1  # of V's error: if W's is larger at a snapshot that it rests on, W is widened
WIDENING = 4  # at least so many modes at a time; and at least half as many as W has beyond V
PRIMAL_SHARE, ADJOINT_SHARE = 8, 4  # W gets one more such mode for so many vectors of V
MOST_SETBACKS = 2  # after which W does without adjoint modes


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
        return cast(HierarchicalEnrichment, data._enrichment).assemble()

    def _enrichment(self, galerkin: Galerkin, snapshots: Snapshots) -> Enrichment:
        return HierarchicalEnrichment(galerkin, snapshots, self.extra_modes)


class HierarchicalEnrichment(Enrichment):
    """Builds W.

    Attributes
    ----------
    adjoints, sketch
        In the store: modes of the adjoint solution at each snapshot in use, and the random test vectors.
    setbacks
        How often W's ROM was worse than V's at a snapshot in use. Adjoint modes can make it unstable.
    resonant
        Whether the operator can come close to singular between the snapshots.
    """

    ranks_empty_basis = True
    stored = ("width", "extra_points", "adjoints", "sketch", "setbacks", "resonant")

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots, width: int) -> None:
        super().__init__(galerkin, snapshots)
        self.width, self.setbacks, self.resonant = width, 0, False
        self.adjoints: list[np.ndarray] = []
        self.sketch = np.zeros((0, 0))
        self._fine_rom: Model | None = None
        self._update()

    def inherit(self, parent: Self) -> None:
        super().inherit(parent)
        self.sketch, self.resonant = parent.sketch, parent.resonant

    def _grow(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        snapshots = self.snapshots
        error = snapshots.error(snapshot, rom, snapshots.coordinates)
        is_old = snapshot in snapshots.in_use
        own_error = self.own_error(snapshot) if is_old else 0
        is_poor = is_old and own_error >= POOR * max(error, tol)
        if is_poor:
            wider = self.width + max(WIDENING, self.width // 2)
            self.width = min(wider, len(snapshots.store.basis) + self.width // 2)
        is_setback = own_error > 2 * max(error, tol)
        self.setbacks += is_setback
        if is_old and error > tol and self._is_expansion_at_fault(snapshot, rom, error):
            self.summands.refine(snapshot.mu)
        grown = error > NEARLY * tol and snapshots.learn(snapshot, mode_count(error, tol, rom.order))
        failed = is_old and (error == np.inf or (error > tol and not grown))
        if failed:
            self._refine(snapshot, rom)
        elif is_poor and not self.galerkin.instationary:  # W holds this solution, so its expansions are at fault
            self.summands.refine(snapshot.mu)
        return failed or is_setback

    def _is_expansion_at_fault(self, snapshot: Snapshot, rom: Model, error: float) -> bool:
        """Whether the richer ROM's expansions would halve the error on the same basis. More modes would not help."""
        if not self.summands.accuracies:
            return False
        return 2 * self.snapshots.error(snapshot, self.rom(rom.order, richer=True), self.snapshots.coordinates) < error

    def _update(self) -> None:
        snapshots, size = self.snapshots, len(self.snapshots.basis)
        if snapshots.used and not len(self.sketch):
            self.sketch = self._random_tests()
        for snapshot in snapshots.in_use[len(self.adjoints) :]:
            self.adjoints.append(snapshots.adjoint(snapshot) if self.wants_adjoint else np.zeros((0, 0)))
        fine = snapshots.coordinates
        primal = joined(*(snapshot.modes for snapshot in snapshots.in_use))
        width = len(primal) if self.resonant else self.width
        fine = joined(fine, snapshots.store.modes(primal, fine, width + size // PRIMAL_SHARE))
        if self._uses_adjoints:
            fine = joined(fine, snapshots.store.modes(joined(*self.adjoints), fine, width + size // ADJOINT_SHARE))
        self.fine = fine
        self.shortfall = max(RESERVE - fine.shape[1] + size, 0)
        super()._update()
        self._fine_points = self._matching_points(fine, [count % EXACT + self.width + 2 for count in self.points])

    def residual_limit(self, points: ParameterSet) -> float:
        """Next to an eigenvalue that W lacks, both ROMs agree and both are wrong. But W's residual stays large."""
        if not self.resonant and self.snapshots.used and not self.galerkin.instationary:
            if self.galerkin.model.operator.linear:
                projections = (self.galerkin.project("operator", *sides, (), richer=True) for sides in self._blocks())
                self.resonant = any(can_resonate(reduced, points) for reduced in projections)
            if self.resonant:
                self.update()
        return RESIDUAL_LIMIT if self.resonant else np.inf

    def _blocks(self) -> list[tuple[Basis, Basis]]:
        """Test vectors and basis, where a resonance shows. A saddle point has one only if a diagonal block has."""
        store, multipliers = self.snapshots.store, self.snapshots.fields.multipliers
        if multipliers is None:
            return [(Span(self.stabilisation.tests() or store, self.fine), Span(store, self.fine))]
        W = store.vectors(self.fine)
        blocks = [W.empty(), W.empty()]
        for block, mask in zip(blocks, (1 - multipliers, multipliers), strict=True):
            extend_range(block, scaled_entries(1.0 * mask, W.space).apply(W), None)
        return [(block, block) for block in blocks]

    @property
    def _uses_adjoints(self) -> bool:
        return self.setbacks < MOST_SETBACKS and self.snapshots.fields.halves is None

    def assemble(self) -> HierarchicalROMEstimator:
        if not self.snapshots.used:
            return HierarchicalROMEstimator(None, None)
        basis = Span(self.snapshots.store, self.fine)
        self._fine_rom = self.stabilisation.rom(basis, self._fine_points, richer=True)
        return HierarchicalROMEstimator(self._fine_rom, self._sketch(basis), self.snapshots.norm(self.fine))

    def own_error(self, snapshot: Snapshot) -> float:
        return self.snapshots.error(snapshot, self._fine_rom, self.fine)

    def _bases(self) -> list[Span]:
        return [*super()._bases(), Span(self.snapshots.store, self.fine)]

    def _sizes(self) -> list[float]:
        return [*super()._sizes(), self.fine.shape[1], self._uses_adjoints, *self._fine_points]

    @property
    def wants_adjoint(self) -> bool:
        return self._uses_adjoints and has_new_adjoint(self.galerkin.model, self.adjoints)

    def _random_tests(self) -> np.ndarray:
        """In the store, they are projected along with the snapshots.

        Where there are no random vectors, the sources at least show what no snapshot has switched on.
        """
        model, sizes = self.galerkin.model, self.snapshots.fields.sizes
        tests = random_vectors(model.solution_space, SKETCH_ROWS)
        if not len(tests):
            for term in terms(model.rhs):
                tests.append(term.operator.as_range_array() if term.affine else tests.empty())
        tests = tests if sizes is None else scaled_entries(sizes, tests.space).apply(tests)
        return np.linalg.qr(self.snapshots.store.add(self.snapshots.fields.on_free(tests))[0])[0]

    def _sketch_tests(self) -> Projector:
        """A residual's size means something only if all equations have one scale."""
        scaled = self.snapshots.fields.rows is not None and self.resonant
        return self.stabilisation.tests(SCALED if scaled else None) or self.snapshots.store

    def _sketch(self, basis: Span) -> ResidualSketch:
        """Test the equation against random vectors. Those orthogonal to `M W` do not see the time derivative."""
        galerkin, model, store = self.galerkin, self.galerkin.model, self.snapshots.store
        tests, initial = self._sketch_tests(), None
        test = Span(tests, self.sketch)
        if galerkin.instationary:
            W = padded(basis.coordinates, len(store.basis))
            images = [tests.matrix(term.operator) @ W if term.affine else W for term in galerkin.summands.terms("mass")]
            image = np.hstack([part / (np.linalg.norm(part) or 1) for part in images])
            test = Span(tests, remainder(test.coordinates, spla.orth(image)))
            initial = galerkin.initial_data(model.mass, test, richer=True)
        operator = galerkin.project("operator", test, basis, self._fine_points, richer=True)
        for (role, c, interpolation), points in zip(self.summands.interpolated, self._fine_points, strict=True):
            length = test.vectors[:1].norm().sum()  # so that both kinds of error weigh alike
            weight = (c if role == "operator" else 0.0) * length
            operator = operator + interpolation.spot_check(points, basis.vectors, len(test)) * weight
        return ResidualSketch(operator, galerkin.project("rhs", test, None, (), richer=True), initial)
