"""From a reduced harmonic model to a linear system of the FOM's class, and whether that is stable."""

import math

import numpy as np
import scipy.linalg as spla
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator

from ..operators.affine import Term, summed, terms
from ..operators.harmonic import PENCIL, HarmonicModel
from ..operators.timestepping import without_solver
from ..parameters import ParameterSet
from ..sweep.operators import matrices_at
from ..sweep.stacks import NEARLY_HERMITIAN, is_hermitian

GROWTH = 1e-7  # of a pole, relative to its size: an undamped one has less by round-off
CHUNK = 64  # parameters whose matrices are held at a time
INFINITE, SLOW = 1e10, 1e-3  # times the fastest frequency: a constraint's pole, and one that counts as 0
ROUND_OFF = 1e-13  # of a projected matrix


def linear_system(fom: Model, rom: HarmonicModel, initial_data: Operator | None, estimator: object) -> Model:
    """`fom`'s class, feedthrough and time grid, with the matrices of `rom`."""
    K, E = _symmetrised(rom.stiffness), _symmetrised(rom.damping)
    shared = {"D": fom.D, "sampling_time": fom.sampling_time, "error_estimator": estimator}
    if isinstance(fom, SecondOrderModel):
        return SecondOrderModel(
            _symmetrised(rom.inertia), E, K, rom.rhs, rom.position_output, rom.velocity_output, **shared
        )
    stepper = without_solver(fom.time_stepper)
    grid = {"T": fom.T, "initial_data": initial_data, "time_stepper": stepper, "num_values": fom.num_values}
    return LTIModel(-K, rom.rhs, rom.position_output, E=E, **shared, **grid)


def unstable_pole(rom: HarmonicModel, points: ParameterSet, fastest: float) -> tuple[int, complex] | None:
    """The first of `points` with an unstable pole, and that pole. Those far beyond `fastest` count as infinite."""
    parts = [getattr(rom, role) for role in PENCIL if getattr(rom, role) is not None]
    for indices in np.array_split(np.arange(len(points)), math.ceil(len(points) / CHUNK)) if rom.order else []:
        stacks = [matrices_at(part, points[indices]) for part in parts]
        if not rom.discrete and _dissipative(stacks):
            continue
        for index, (K, E, *M) in zip(indices, zip(*stacks, strict=True), strict=True):
            one, zero = np.eye(len(K)), np.zeros_like(K)
            pencil = (np.block([[zero, one], [-K, -E]]), spla.block_diag(one, M[0])) if M else (-K, E)
            poles = spla.eigvals(*map(np.nan_to_num, pencil))
            poles = poles[np.abs(poles) < INFINITE * fastest]
            growth = np.abs(poles) - 1 if rom.discrete else poles.real / (np.abs(poles) + SLOW * fastest)
            if growth.max(initial=0) > GROWTH:
                return int(index), complex(poles[np.argmax(growth)])
    return None


def _dissipative(stacks: list[np.ndarray]) -> bool:
    """A sufficient condition that needs no eigenvalues: the energy is positive, and the damping takes some away."""
    energies = stacks[1:] if len(stacks) == 2 else stacks[::2]
    try:
        for stack in stacks:
            slack = ROUND_OFF * np.abs(stack).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
            np.linalg.cholesky(stack + stack.conj().swapaxes(1, 2) + slack * np.eye(stack.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return all(is_hermitian(stack, NEARLY_HERMITIAN) for stack in energies)


def _symmetrised(op: Operator) -> Operator:
    """Summands that are Hermitian up to round-off are made so exactly."""
    parts = terms(op)
    for i, (c, part) in enumerate(parts):
        if isinstance(part, NumpyMatrixOperator) and part.matrix.size and is_hermitian(part.matrix, ROUND_OFF):
            parts[i] = Term(c, NumpyMatrixOperator((part.matrix + part.matrix.conj().T) / 2))
    return summed(parts) if parts else op
