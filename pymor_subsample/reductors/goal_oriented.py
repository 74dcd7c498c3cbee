"""The default reductor."""

from copy import copy
from typing import Self

import numpy as np
from pymor.core.exceptions import ExtensionError
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.basic import ProjectionBasedReductor
from pymor.vectorarrays.interface import VectorArray

from ..basis.projecting import project_operator
from ..basis.snapshots import NO_LIMIT, Snapshots
from ..basis.store import Projector, Span, bordered
from ..estimators.enrichment import UNTRAINED
from ..estimators.estimator import Estimator, enrichment_for, online_estimator
from ..estimators.hierarchical.hierarchical_offline import HierarchicalEstimator
from ..estimators.transfer_function import FrequencyEstimator
from ..online.guard import guard
from ..online.trained_range import TrainedRange
from ..operators.affine import lacks_time_grid, standard_form
from ..operators.harmonic import HarmonicModel, harmonic_form
from ..projection.galerkin import Galerkin
from ..sweep.pool import Sweeper
from .systems import linear_system
from .trainer import Trainer


class GoalOrientedReductor(ProjectionBasedReductor):
    """POD-greedy Galerkin reduction with DEIM, and an estimator of the output error.

    `SubsampledGreedy` trains it. Like pyMOR's reductors it then has `bases['RB']`, `reduce(dims)` and
    `reconstruct(u)`. It keeps its snapshots in compressed form, so a second run with it repeats no FOM solve.

    Parameters
    ----------
    fom
        A `StationaryModel`, an `InstationaryModel`, an `LTIModel` or a `SecondOrderModel`.
    product
        The inner product for POD, and the norm of state errors. By default the Euclidean one.
    estimator
        An `Estimator`; by default `HierarchicalEstimator()`.
    """

    def __init__(
        self,
        fom: Model,
        product: Operator | None = None,
        estimator: Estimator | None = None,
    ) -> None:
        self.product, self.estimator = product, HierarchicalEstimator() if estimator is None else estimator
        self._products: dict[tuple[Operator, Projector], np.ndarray] = {}
        self._frequencies: np.ndarray | None = None
        self.trained_range: TrainedRange | None = None
        self.whole: Self | None = None  # of a `part`
        self._begin(fom, harmonic=lacks_time_grid(fom))
        super().__init__(fom, self.bases, {"RB": self._galerkin.product}, check_orthonormality=False)

    def _begin(self, fom: Model, harmonic: bool) -> None:
        self._galerkin = Galerkin(harmonic_form(fom) if harmonic else standard_form(fom), self.product)
        galerkin = self._galerkin
        record = galerkin.summands.record if galerkin.summands.interpolated else None
        self._snapshots = Snapshots(galerkin.model, galerkin.product, galerkin.real, record)
        self._enrichment = enrichment_for(self.estimator, galerkin, self._snapshots)
        self._revision = 0
        self.bases = {"RB": self._snapshots.basis}

    def trainer(
        self, frequencies: np.ndarray | None, sweeper: Sweeper, batch: int, limit: int | None = None
    ) -> Trainer:
        """The door for one run of `SubsampledGreedy`, at these frequencies or without any."""
        if (frequencies is not None) != isinstance(self._galerkin.model, HarmonicModel):
            if self._snapshots.solved:
                raise ValueError("a reductor is trained either in time or on frequencies; make a new one")
            own = self.bases["RB"]
            self._begin(self.fom, harmonic=frequencies is not None)
            self._snapshots.extend(self._snapshots.store.add(own)[0], len(own))
        self._frequencies, self._last_rom = frequencies, None
        self._snapshots.limit = limit or NO_LIMIT
        return Trainer(self.fom, self._enrichment, self.reduce, sweeper, batch)

    def part(self, chosen: np.ndarray, dual: bool) -> Self:
        """A reductor with an empty basis, for a part of the domain. It begins with the `chosen` of all snapshots."""
        part = copy(self)
        part.whole = self.whole or self
        part._galerkin = self._galerkin.part()
        part._snapshots = self._snapshots.part([part.whole._snapshots.solved[i] for i in chosen], dual)
        part._enrichment = enrichment_for(self.estimator, part._galerkin, part._snapshots)
        part._enrichment.inherit(self._enrichment)
        part.bases, part.trained_range, part._products, part._revision = {"RB": part._snapshots.basis}, None, {}, 0
        return part

    def reduce(self, dims: int | dict[str, int] | None = None) -> Model:
        """The ROM on the whole basis, or on its first `dims` vectors."""
        if self._enrichment.basis_size != len(self.bases["RB"]):  # after extend_basis, or an interrupted extension
            self._enrichment.update()
        if self._revision != self._enrichment.revision:  # pyMOR caches by basis size, but the estimator changes too
            self._last_rom, self._revision = None, self._enrichment.revision
        rom = super().reduce(dims)
        return rom if self.trained_range is None else guard(rom, self.trained_range)

    def extend_basis(
        self,
        U: VectorArray,
        basis: str = "RB",
        method: str | None = None,
        pod_modes: int | None = None,
        pod_orthonormalize: bool | None = None,
        copy_U: bool | None = None,
    ) -> None:
        """Put vectors of your own into the basis before a run: all of `U`, or with `method='pod'` its leading modes.

        `U` is never changed, and the basis is always orthonormal. The estimator learns nothing from this.
        """
        if basis != "RB" or U not in self.fom.solution_space:
            raise ValueError("U must be in the model's solution space, and the only basis is 'RB'")
        self._snapshots.limit = NO_LIMIT
        count = (pod_modes or 1) if method == "pod" else len(U)
        if not self._snapshots.extend(self._snapshots.store.add(U)[0], count):
            raise ExtensionError("the basis spans these vectors already")

    def adapt(self, *args: object, **options: object) -> Model:
        """As in pyMOR, for `ModelHierarchy`; but only after a run."""
        if not self._snapshots.used:
            raise ValueError(UNTRAINED)
        return super().adapt(*args, **options)

    def project_operators(self) -> dict[str, Operator]:
        return self.project_operators_to_subbasis({"RB": len(self.bases["RB"])})

    def project_operators_to_subbasis(self, dims: dict[str, int]) -> dict[str, Operator]:
        basis = self._snapshots.span(dims["RB"])
        products = {name: self._product(op, basis) for name, op in self.fom.products.items()}
        operators = self._enrichment.stabilisation.operators(basis, self._enrichment.points)
        return operators | {"products": products} if products else operators

    def _product(self, op: Operator, basis: Span) -> Operator:
        """Projected onto the basis alone, which only grows, and is far smaller than the store."""
        if op.parametric:
            return project_operator(op, basis.vectors, basis.vectors)
        key, V = (op, basis.store), self.bases["RB"]
        self._products[key] = bordered(self._products.get(key), op, V, V)
        return NumpyMatrixOperator(self._products[key][: len(basis), : len(basis)].copy())

    def build_rom(self, projected_operators: dict[str, Operator], error_estimator: object) -> Model:
        """The ROM with these operators. Its estimator depends on the ROM itself, so it is assembled here."""
        rom, fom = self._galerkin.build(projected_operators), self.fom
        estimator = error_estimator or online_estimator(self.estimator, self._enrichment, rom)
        if isinstance(rom, HarmonicModel):
            basis, start = self._snapshots.span(rom.order), getattr(fom, "initial_data", None)
            if start is not None:
                start = project_operator(
                    start if basis.store.product is None else basis.store.product @ start, basis, None
                )
            return linear_system(fom, rom, start, FrequencyEstimator(estimator, self._frequencies))
        if not isinstance(fom, LTIModel):
            return rom.with_(error_estimator=estimator)
        test = self._galerkin.test_basis(self._snapshots.span(rom.order), self._enrichment.stabilisation.tests())
        B = project_operator(fom.B, test, None)
        grid = {name: getattr(rom, name) for name in ("T", "initial_data", "time_stepper", "num_values")}
        A, C = -rom.operator, rom.output_functional
        return LTIModel(A, B, C, fom.D, rom.mass, fom.sampling_time, error_estimator=estimator, **grid)
