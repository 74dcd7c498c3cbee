"""The surrogate of a reductor that the user brings. Its estimator is trusted."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from pymor.core.exceptions import AccuracyError, ExtensionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.reductors.basic import ProjectionBasedReductor
from pymor.reductors.dwr import DWRCoerciveRBReductor
from pymor.reductors.parabolic import ParabolicRBReductor
from pymor.reductors.symplectic import QuadraticHamiltonianRBReductor
from pymor.vectorarrays.interface import VectorArray

from ..._tools.quiet import quiet
from ..._tools.timing import phase
from ...estimators.estimates import Estimates, EstimateTask, TrueErrorTask
from ...fom.solver import solve_fom
from ...parameters import ParameterSet
from ...reductors.residual_range import update_residual_range
from ...solving import Measure, Reductor, output_change, output_of
from ...sweep.pool import Sweeper
from ..errors import GiveUpError, StopError
from ..tolerance import Tolerance
from .surrogate import Surrogate

TIE = 1e-6  # estimates this close are told apart by round-off alone
SMALL = 1e-6  # a shorter solution is scaled up, since pyMOR's Gram-Schmidt has an absolute tolerance
SAME_BASIS = 1e-10  # the round-off between two runs that built one basis


class StoredBases(TypedDict):
    bases: list[np.ndarray]
    sizes: np.ndarray


class TrustedSurrogate(Surrogate):
    """Drives a reductor as `rb_greedy` does.

    Parameters
    ----------
    points
        The training set.
    as_stock
        Leave all arithmetic that can decide between equal estimates to pyMOR, to pick what `rb_greedy` picks.
    outputs
        Control the output error if the model and the estimator offer one.
    use_error_estimator, error_norm, extension_params
        As in `rb_greedy`. With `use_error_estimator=None`, the estimator is used if there is one.
    """

    def __init__(
        self,
        fom: Model,
        reductor: Reductor,
        sweeper: Sweeper,
        points: ParameterSet,
        as_stock: bool,
        batch: int = 1,
        outputs: bool = True,
        use_error_estimator: bool | None = None,
        error_norm: Callable[[VectorArray], np.ndarray] | None = None,
        extension_params: dict[str, object] | None = None,
    ) -> None:
        _refuse_unsupported(fom, reductor)
        self.as_stock, self.error_norm, self.extension_params = as_stock, error_norm, dict(extension_params or {})
        self.parts: list[tuple[Model, ProjectionBasedReductor]] = [(fom, reductor)]
        if isinstance(reductor, DWRCoerciveRBReductor):
            duals = zip(reductor.dual_foms, reductor.dual_reductors, strict=True)
            self.parts = [(fom, reductor.primal_reductor), *duals]
        self.product = getattr(self.parts[0][1], "products", {}).get("RB")
        super().__init__(fom, reductor, sweeper, batch)
        self.refresh()
        self.estimated = self.rom.error_estimator is not None and use_error_estimator is not False
        if use_error_estimator and not self.estimated:
            raise ValueError(f"{type(reductor).__name__} has no error estimator; pass use_error_estimator=False")
        if not (self.estimated or hasattr(reductor, "reconstruct")):
            raise TypeError(f"{type(reductor).__name__} needs an error estimator, or `reconstruct` for true errors")
        outputs = outputs and fom.dim_output > 0 and (not self.estimated or self._estimates_outputs(points))
        self.measure = Measure(outputs)
        self._sizes = np.zeros((2, fom.dim_output))  # the largest mean and the largest maximum of each output

    @property
    def rom(self) -> Model:
        return self._rom

    def control(self, tolerance: Tolerance) -> None:
        """pyMOR's bounds for the state hold for the trajectory up to each time, so the largest counts."""
        if tolerance.per_output and not self.measure.outputs:
            raise ValueError(
                f"a tolerance per output needs an output estimate; {type(self.reductor).__name__} has none"
            )
        super().control(tolerance if self.measure.outputs else replace(tolerance, over_time="max"))

    def start(self, mu: Mu, points: ParameterSet, tolerance: Tolerance) -> None:
        if tolerance.per_output and tolerance.rtol.any() and not self._sizes.any():
            self._note_sizes(solve_fom(self.fom, mu), mu)

    def output_sizes(self, over_time: str) -> np.ndarray:
        return self._sizes[int(over_time == "max")]

    def _note_sizes(self, U: VectorArray, mu: Mu) -> None:
        change = np.abs(output_change(self.fom, output_of(self.fom, U, mu), mu))
        self._sizes = np.maximum(self._sizes, [change.mean(axis=1), change.max(axis=1)])

    @phase("reduction")
    def refresh(self) -> None:
        with quiet():
            for _, reductor in [] if self.as_stock else self.parts:
                update_residual_range(reductor)
            self._rom = self.reductor.reduce()

    @phase("sweep")
    def estimate(self, points: ParameterSet) -> np.ndarray:
        if not self.estimated:
            task = TrueErrorTask(self.model, self.measure, self.fom, self.reductor, self.error_norm)
            return self.sweeper.run(task, points)
        rows = super().estimate(points)
        ties = np.flatnonzero(rows[:, 0] >= rows[:, 0].max() * (1 - TIE))
        if self.as_stock and len(ties) > 1:
            with quiet():
                rows[ties] = [EstimateTask(self.model, self.measure).one(mu) for mu in points[ties]]
        return rows

    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        """An estimate of exactly zero is not trusted: pyMOR drops residuals below 1e-13 without a word."""
        if self.estimated and estimates.error == 0 and (self.measure.outputs or hasattr(self.reductor, "reconstruct")):
            task = TrueErrorTask(self.model, self.measure, self.fom, self.reductor, lambda U: U.norm(self.product))
            error = task.run(estimates.points.first)[0, 0]
            if error > tol:
                message = f"the estimate is zero but the true error is {error:.2e}; is the model in very small units?"
                raise StopError("blind_estimator", message)
        return estimates

    @phase("reduction")
    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        mus, grown = [estimates.points.mu(position) for position in estimates.spread(self.batch, tol)], False
        for (fom, reductor), mu, U in self._solutions(mus):
            if self.measure.outputs and fom is self.fom:
                self._note_sizes(U, mu)
            options = dict(_extension_defaults(reductor, U)) | self.extension_params
            size = U.norm().max()
            if 0 < size < SMALL:
                U = U * 2.0 ** -np.floor(np.log2(size))
            with suppress(ExtensionError), quiet():
                try:
                    reductor.extend_basis(U.copy(), **options)
                except AccuracyError as error:
                    raise GiveUpError(
                        "stagnation", f"the basis lost its orthogonality to round-off ({error})"
                    ) from error
                grown = True
        if not grown:
            raise ExtensionError("the FOM's solution is in the basis already, up to round-off")
        self.refresh()

    def _solutions(self, mus: list[Mu]) -> Iterator[tuple[tuple[Model, ProjectionBasedReductor], Mu, VectorArray]]:
        """pyMOR's reductors take whole solutions. A pool solves the FOM, but not its dual problems."""
        with phase("fom"):
            remote = self.sweeper.map(solve_fom, self.fom, mus) if len(mus) > 1 else None
        for i, mu in enumerate(mus):
            for part in self.parts:
                yield part, mu, remote[i] if remote and part[0] is self.fom else solve_fom(part[0], mu)

    def kind(self) -> str:
        if not all(hasattr(reductor, "bases") for _, reductor in self.parts):
            raise ValueError(f"a checkpoint stores a reductor's `bases`, and {type(self.reductor).__name__} has none")
        return type(self.reductor).__name__

    def state(self, points: ParameterSet) -> StoredBases:
        return {"bases": [basis.to_numpy() for basis in self._bases()], "sizes": self._sizes}

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        self._sizes = state["sizes"]
        pairs = list(zip(self._bases(), state["bases"], strict=True))
        for basis, array in pairs:
            own, common = basis.to_numpy(), min(len(basis), array.shape[1])
            if np.linalg.norm(own[:, :common] - array[:, :common]) > SAME_BASIS * np.linalg.norm(own):
                raise ValueError("the reductor has a basis already, and it is not that of the checkpoint")
        for basis, array in pairs:
            basis.append(basis.space.from_numpy(array[:, len(basis) :]))
        self.refresh()

    def _bases(self) -> list[VectorArray]:
        return [basis for _, reductor in self.parts for basis in reductor.bases.values()]

    def _estimates_outputs(self, points: ParameterSet) -> bool:
        if not hasattr(self.rom.error_estimator, "estimate_output_error"):
            return False
        try:
            with quiet():
                self.rom.estimate_output_error(points.mu(0))
        except NotImplementedError:
            return False
        return True


def _extension_defaults(reductor: Reductor, U: VectorArray) -> Mapping[str, object]:
    """What `rb_greedy` passes to `extend_basis`, as far as it is taken. A reductor's own kind of method stands."""
    arguments = inspect.signature(reductor.extend_basis).parameters
    options = {"copy_U": False} | ({"method": "pod"} if len(U) > 1 else {})
    if isinstance(reductor, QuadraticHamiltonianRBReductor):
        return {}
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return {name: value for name, value in options.items() if takes_any or name in arguments}


def _refuse_unsupported(fom: Model, reductor: Reductor) -> None:
    if isinstance(reductor, type) or not all(hasattr(reductor, name) for name in ("reduce", "extend_basis")):
        given = f"the class {reductor.__name__}" if isinstance(reductor, type) else f"a {type(reductor).__name__}"
        raise TypeError(f"reductor must be an object with reduce and extend_basis, not {given}")
    arguments = inspect.signature(reductor.extend_basis).parameters.values()
    inherited = getattr(reductor.extend_basis, "__func__", None) is ProjectionBasedReductor.extend_basis
    if all(p.kind is p.VAR_KEYWORD for p in arguments) or (inherited and "RB" not in getattr(reductor, "bases", "RB")):
        raise TypeError(
            f"{type(reductor).__name__} cannot extend its bases by a solution of the model, so no greedy can drive it; "
            "leave the reductor to the default"
        )
    other = getattr(reductor, "fom", fom)
    if other.solution_space != fom.solution_space or other.parameters != fom.parameters:
        raise ValueError("the reductor was made for another model than fom")
    if isinstance(reductor, ParabolicRBReductor) and fom.num_values not in (None, fom.time_stepper.nt + 1):
        raise ValueError(
            "the estimate of ParabolicRBReductor is wrong unless every step is stored: set num_values=None"
        )
