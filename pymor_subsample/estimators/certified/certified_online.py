"""The certified estimator, online. One parameter is a batch of one."""

from typing import cast

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ...operators.affine import Coefficient
from ...operators.timestepping import step_times, stored_steps
from ...solving import Measure
from ...sweep.coefficients import Batch
from ..batched import BatchedEstimator
from ..enrichment import UNTRAINED
from .bounds import SPAN_ERROR, Bound, Norm, Part, Summed, System, norms
from .constraints import CoercivityBound
from .equation import EULER, ROLES

CACHED_ENTRIES = 2**18  # the matrices and residuals of the parameters that are stepped together stay in the cache


class _Batched(BatchedEstimator):
    def __init__(self, rom: Model, measure: Measure) -> None:
        super().__init__(rom, measure)
        self.rom = rom
        self.output = self.kernel.operator(rom.output_functional) if measure.outputs else None

    def estimate(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        observe = self.kernel.states if self.output is None else self.output.at(batch).apply
        values = np.concatenate([observe(Z) for _, Z in self.kernel.blocks(batch)]).T
        difference, residual, round_off = self.estimator.parts(values, batch, self.rom)
        return self.measure.norms((difference + residual + round_off).T), self.measure.total(
            self.measure.norms(residual.T)
        )


class CertifiedROMEstimator(ImmutableObject):
    """The difference to Galerkin's ROM on W, plus a bound on the error of that. It is infinite where none is known.

    Parameters
    ----------
    equation
        That on W, by the names in `ROLES`; `None` for what it lacks. Before a run there is none.
    stability
        A lower bound on the inf-sup constant; in time, on the coercivity constant of `operator + shift * mass`.
    mass_signs
        The mass is semidefinite where each of its coefficients is real, and has this sign.
    distance
        Without outputs, `|distance @ [w, -u]|` is the user's norm of `W w - V u`.
    """

    batched = _Batched
    is_bound = True

    def __init__(
        self,
        equation: dict[str, Part | None],
        stability: CoercivityBound | Coefficient = 0.0,
        norm: Norm | None = None,
        shift: float = 0.0,
        mass_signs: np.ndarray | None = None,
        distance: np.ndarray | None = None,
    ) -> None:
        self.equation, self.stability, self.norm = equation, stability, norm
        self.shift, self.mass_signs, self.distance = shift, mass_signs, distance

    def estimate_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        """A bound in the reductor's product, for each time."""
        if not self.equation:  # pyMOR's greedies ask this first, and would never end
            raise ValueError(UNTRAINED)
        if m.dim_output:
            raise NotImplementedError("for a model with outputs, the bound is on those: use estimate_output_error")
        return self.parts_at(U, mu, m).sum(axis=0)[0]

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        """A bound for each output and time."""
        return self.parts_at(U, mu, m).sum(axis=0)[: m.dim_output]

    def assess(self, U: VectorArray, mu: Mu, m: Model, measure: Measure) -> tuple[np.ndarray, float]:
        """The bound, and the measure of its part from the residuals."""
        parts = self.parts_at(U, mu, m)
        return parts.sum(axis=0), measure(parts[1])

    def parts_at(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        """`parts`, for the reduced states `U` at one parameter."""
        output = m.output_functional if hasattr(m, "output_functional") else m.C
        values = output.apply(U, mu=mu) if m.dim_output else U
        return self.parts(values.to_numpy()[np.newaxis], Batch.of_mu(mu), m)[:, 0]

    def parts(self, values: np.ndarray, batch: Batch, rom: Model) -> np.ndarray:
        """For the ROM's outputs or states: their difference to those in W, and the two parts of W's `Bound`."""
        shape = (batch.size, rom.dim_output or 1, values.shape[2])
        with np.errstate(all="ignore"):
            bound = self._bound(batch, rom) if self.equation else None
            if bound is None:
                return np.full((3, *shape), np.inf)
            richer, residual, round_off = bound
            if self.distance is None:
                difference = np.abs(richer - values)
            else:
                difference = norms(self.distance @ np.concatenate([richer, -values], axis=1))
                round_off = round_off + SPAN_ERROR * norms(np.abs(self.distance[:, : richer.shape[1]]) @ np.abs(richer))
        parts = np.array([np.broadcast_to(part, shape) for part in (difference, residual, round_off)])
        return np.where(np.isnan(parts), np.inf, parts)

    def _bound(self, batch: Batch, rom: Model) -> Bound | None:
        """At the times that `rom` returns; `None` if the theorem does not cover its steps."""
        if self.equation["mass"] is None:
            return self._system(self._thetas(batch, None), self._constant(batch, None), slice(None)).stationary()
        nt = getattr(rom.time_stepper, "nt", 0)
        if type(rom.time_stepper) not in EULER or not (rom.T > 0 and self.shift * rom.T < nt):
            return None
        times = step_times(rom.T, nt)
        thetas = self._thetas(batch, times)
        if any(thetas[role].shape[2] > 1 for role in thetas.keys() - {"rhs", "initial"}):
            return None
        mass = thetas["mass"][:, :, 0]
        is_semidefinite = ((mass.real * self.mass_signs >= 0) & (mass.imag == 0)).all(axis=1)
        constant = np.where(is_semidefinite, self._constant(batch, times), np.nan)
        rows, size = cast(Part, self.equation["operator"]).primal.shape[1:]
        count = max(CACHED_ENTRIES // max(size**2 + rows * nt // 4, 1), 1)
        systems = (self._system(thetas, constant, slice(start, start + count)) for start in range(0, batch.size, count))
        chunks = [system.parabolic(rom.T / nt, nt, self.shift) for system in systems]
        steps = stored_steps(nt, rom.num_values, rom.T)
        return Bound(*(np.concatenate(arrays)[:, :, steps] for arrays in zip(*chunks, strict=True)))

    def _thetas(self, batch: Batch, times: np.ndarray | None) -> dict[str, np.ndarray]:
        return {role: part.thetas(batch, times) for role, part in self.equation.items() if part is not None}

    def _constant(self, batch: Batch, times: np.ndarray | None) -> np.ndarray:
        """The stability constant; NaN where there is none."""
        if isinstance(self.stability, CoercivityBound):
            constant = self.stability.at(self.stability.weights(batch, times))
        else:
            constant = np.broadcast_to(batch.evaluate(self.stability, times).real.min(axis=0), batch.size)
        return np.where((constant > 0) & (constant < np.inf), constant, np.nan)

    def _system(self, thetas: dict[str, np.ndarray], constant: np.ndarray, some: slice) -> System:
        parts = {role: Summed(cast(Part, self.equation[role]), theta[some]) for role, theta in thetas.items()}
        operator, mass, rhs, output, initial = (cast(Summed, parts.get(role)) for role in ROLES)
        return System(
            operator, mass, rhs, output, initial, constant[some, np.newaxis, np.newaxis], cast(Norm, self.norm)
        )
