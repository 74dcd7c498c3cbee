"""The paper's primal-dual estimator, offline."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import VectorOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..._tools.checks import check_number
from ..._tools.quiet import quiet
from ..._tools.timing import phase
from ...basis.projecting import project_operator, project_terms
from ...basis.snapshots import Snapshot, Snapshots
from ...basis.store import Store
from ...operators.affine import Term, combine, terms
from ...operators.harmonic import HarmonicModel
from ...operators.solvers import AdjointSolver, solver_of
from ...operators.timestepping import IMEXEulerTimeStepper
from ...projection.galerkin import Galerkin
from ...solving import solve_rom
from ...vectorarrays.coordinates import joined, leading_modes
from ...vectorarrays.orthogonal import extend_range
from ..enrichment import Enrichment, decades
from ..estimator import Estimator, OfflineData
from .primal_dual_online import PrimalDualROMEstimator, Residual

FINER_POINTS = 10  # that the interpolant has more, by which DEIM's error is estimated
DUAL_MODES = 20  # the dual solution enters only through its norm
ABOVE_NOISE = 10  # times the accuracy of a snapshot


@dataclass(frozen=True)
class PrimalDualEstimator(Estimator):
    """The output error estimator of the paper (Chellappa, Feng and Benner, 2020).

    With E the matrix inverted in each step, r the residual of a step and x_du the solution of `E^H x_du = -C^H`::

        Delta = rho (|x_du_reduced| + |dual error|) mean_k (|r_RB[k]| + |r_EI[k]|)

    `rho` is the mean of `|E (x - x_reduced)| / |r|` at the latest greedy parameter, and `r_EI` is the difference to
    a finer DEIM interpolant. It is usually far above the true error, but it is no bound, because `rho` is measured
    at one parameter. The model needs linear outputs, affine linear parts that are constant in time, and either no
    time axis, IMEX steps, or implicit Euler steps on a linear operator.

    Parameters
    ----------
    interpolation_share
        The share of the tolerance that DEIM aims at: each step adds `floor(log10(Delta_EI / (share * tol)))` points.
    """

    interpolation_share: float = 0.01

    def __post_init__(self) -> None:
        check_number("interpolation_share", self.interpolation_share, minimum=np.finfo(float).eps / 4, below=1)

    def assemble(self, data: OfflineData) -> PrimalDualROMEstimator:
        return cast(PrimalDualEnrichment, data._enrichment).assemble(data.rom)

    def _enrichment(self, galerkin: Galerkin, snapshots: Snapshots) -> Enrichment:
        return PrimalDualEnrichment(galerkin, snapshots, self.interpolation_share)


class PrimalDualEnrichment(Enrichment):
    loosest = 2e-8  # `rho` divides by the residual of every step, however small

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots, share: float) -> None:
        super().__init__(galerkin, snapshots)
        _refuse_unsupported(galerkin)
        model = galerkin.model
        self.share, self.size, self.latest = share, 0, 0
        self.dt = model.T / model.time_stepper.nt if galerkin.instationary else 1.0
        self.linear = [term for term in terms(model.operator) if term.affine]
        mass = terms(model.mass) if galerkin.instationary else []
        self.system = mass + [Term(c * self.dt, op) for c, op in self.linear]
        self.dual_store = Store(model.solution_space)
        self.duals: list[list[np.ndarray]] = []  # per snapshot and output: the solution, then its derivatives
        self._reset_range()

    def _grow(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        snapshots = self.snapshots
        u = solve_rom(rom, snapshot.mu)
        basis_part = point_part = np.inf
        if not rom.order:
            self._span_initial_data()
        if u is not None:
            parts = self._online.parts(u, snapshot.mu, rom)
            basis_part, point_part = map(snapshots.measure, parts)
        grown = snapshots.learn(snapshot, 1 + decades(basis_part, tol))
        self.size = max(self.size + max(decades(point_part, self.share * tol), not grown), len(snapshots.basis) + 1)
        self.latest = snapshots.solved.index(snapshot)
        return not grown

    def _update(self) -> None:
        if not self.duals:  # the first snapshot shows which equations hold
            self._reset_range()
        self.duals += [self._dual(snapshot.mu) for snapshot in self.snapshots.in_use[len(self.duals) :]]
        new = self.snapshots.basis[self._covered :]
        images = new.empty()
        for term in self.system:
            images.append(term.operator.apply(new))
        extend_range(self._range, self.snapshots.fields.on_free(images), None)
        self._covered += len(new)

        self.points = [min(self.size, interpolation.rank) for interpolation in self.summands.interpolations]

    def assemble(self, rom: Model) -> PrimalDualROMEstimator:
        duals = [self._dual_roms(i) for i in range(rom.dim_output)]
        dt = self.dt if self.galerkin.instationary else None
        estimator = PrimalDualROMEstimator(self._residual(self.snapshots.basis[: rom.order]), duals, 1.0, dt)
        estimator = estimator.with_(rho=self._rho(estimator, rom), trained=self.snapshots.used > 0)
        if rom.order == len(self.snapshots.basis):
            self._online = estimator
        return estimator

    def state(self) -> dict[str, Any]:
        store = self.dual_store.basis.to_numpy()
        return {"size": self.size, "latest": self.latest, "dual_library": store, "duals": self.duals}

    def restore(self, state: dict[str, Any]) -> None:
        self.size, self.latest, self.duals = state["size"], state["latest"], state["duals"]
        self.dual_store.restore(state["dual_library"])
        self._reset_range()
        self.update()

    def _reset_range(self) -> None:
        """An orthonormal basis for the residuals of the first `_covered` basis vectors."""
        self._range, self._covered = self.galerkin.model.solution_space.empty(), 0
        for term in terms(self.galerkin.model.rhs):
            extend_range(self._range, self.snapshots.fields.on_free(term.operator.as_range_array()), None)

    def _span_initial_data(self) -> None:
        """No residual sees an error in the initial state, so the basis must hold it exactly."""
        for term in terms(self.galerkin.model.initial_data) if self.galerkin.instationary else []:
            self.snapshots.extend(self.snapshots.store.add(term.operator.as_range_array())[0], 1)

    @phase("fom")
    def _dual(self, mu: Mu) -> list[np.ndarray]:
        """For each output, the dual solution and the directions in which it changes with the coefficients."""
        model = self.galerkin.model
        solver = solver_of(model)
        with quiet():
            solve = AdjointSolver(combine(self.system, model.operator).assemble(mu), solver)
            outputs = model.output_functional.range.from_numpy(np.eye(model.dim_output))
            solutions = solve(-model.output_functional.apply_adjoint(outputs, mu=mu))
            result = []
            for solution in solutions:
                images = solution.empty()
                for coefficient, op in self.system:
                    if callable(coefficient):
                        images.append(op.H.apply(solution))
                vectors = solution.copy()
                if len(images):
                    vectors.append(solve(images))
                lengths = vectors.norm()
                result.append(np.matmul(*self.dual_store.add(vectors * (1 / np.where(lengths > 0, lengths, 1)))))
        return result

    def _dual_roms(self, output: int) -> tuple[StationaryModel, StationaryModel]:
        """The reduced dual problem, and the same in a larger space, which estimates its error."""
        model, data = self.galerkin.model, [dual[output] for dual in self.duals]
        own = leading_modes(joined(*(part[:, :1] for part in data)), np.zeros((0, 0)), DUAL_MODES)
        basis = self.dual_store.vectors(joined(own, leading_modes(joined(*data), own, DUAL_MODES)))
        unit = VectorOperator(model.output_functional.range.from_numpy(-np.eye(model.dim_output)[:, [output]]))
        small, large = (
            StationaryModel(
                project_terms(self.system, model.operator, part, part).H,
                project_operator(model.output_functional, None, part).H @ unit,
            )
            for part in (basis[: own.shape[1]], basis)
        )
        small.disable_logging()
        large.disable_logging()
        return small, large

    def _residual(self, basis: VectorArray) -> Residual:
        """The parts of the residual in an orthonormal basis of their range, where norms are exact to round-off."""
        galerkin, model, test = self.galerkin, self.galerkin.model, self._range
        count = len(self.linear)
        finer = galerkin.summands.terms("operator", [size + FINER_POINTS for size in self.points])[count:]
        finer = finer if self.snapshots.used else []
        if finer:
            test = test.copy()
            for term in finer:
                extend_range(test, term.operator.collateral_basis, None)

        def projected(parts: list[Term]) -> Operator:
            return project_terms(parts, model.operator, test, basis)

        return Residual(
            project_operator(model.rhs, test, None),
            projected(self.linear),
            projected(terms(model.mass)) if galerkin.instationary else None,
            projected(galerkin.summands.terms("operator", self.points)[count:]) if finer else None,
            projected(finer) if finer else None,
        )

    def _rho(self, estimator: PrimalDualROMEstimator, rom: Model) -> float:
        snapshots = self.snapshots
        u = solve_rom(rom, snapshots.solved[self.latest].mu) if snapshots.used else None
        if u is None:
            return 1.0
        snapshot = snapshots.solved[self.latest]
        error = snapshots.state_error(snapshot, u, snapshots.coordinates)
        system = combine(self.system, self.galerkin.model.operator).assemble(snapshot.mu)
        true = snapshots.fields.on_free(system.apply(snapshots.store.vectors(error))).norm()
        residual = np.add(*estimator.residual_norms(u, snapshot.mu, rom))
        # Where the ROM is exact to round-off, as at a stationary snapshot, the ratio is noise.
        state = np.linalg.norm(snapshot.states, axis=0)
        sound = (residual > 0) & (np.linalg.norm(error, axis=0) > ABOVE_NOISE * snapshot.accuracy * state.max())
        return float(np.mean(true[sound] / residual[sound])) if sound.any() else 1.0


def _refuse_unsupported(galerkin: Galerkin) -> None:
    model = galerkin.model
    vectors = [model.rhs, model.output_functional] + ([model.mass, model.initial_data] if galerkin.instationary else [])
    linear = [term for term in terms(model.operator) if term.affine]
    needs = {
        "outputs": model.dim_output > 0,
        "a time grid in place of frequencies": not isinstance(model, HarmonicModel),
        "linear outputs, and a source, mass and initial state that are affine in the parameters": all(
            term.affine for op in vectors for term in terms(op)
        ),
        "an operator that is a sum of affine linear parts, and of nonlinear ones that have `restricted`": (
            len(linear) + len(galerkin.summands.interpolated) == len(terms(model.operator))
        ),
    }
    if galerkin.instationary:
        stepper = type(model.time_stepper)
        varying = [op for op in (combine(linear, model.operator), model.mass) if {"t", "input"} & set(op.parameters)]
        needs |= {
            "IMEX steps, or implicit Euler steps on a linear operator": stepper is IMEXEulerTimeStepper
            or (stepper is ImplicitEulerTimeStepper and model.operator.linear),
            "a mass and a linear part that are constant in time": not varying,
            "the state at every step (num_values=None)": model.num_values is None,
        }
    else:
        needs["an operator with a linear part"] = bool(linear)
    for need, met in needs.items():
        if not met:
            raise ValueError(f"PrimalDualEstimator needs {need}; HierarchicalEstimator does not")
