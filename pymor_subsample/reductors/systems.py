"""From a reduced harmonic model to a linear system of the FOM's class, and whether that is stable."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from scipy.sparse.linalg import LinearOperator, eigs, splu

from ..operators.affine import Matrix, Term, summed, terms
from ..operators.harmonic import PENCIL, HarmonicModel, depends_on_frequency, of_argument, operators_of
from ..operators.matrices import sparse_matrix
from ..operators.timestepping import without_solver
from ..parameters import ParameterSet
from ..sweep.operators import matrices_at
from ..sweep.stacks import NEARLY_HERMITIAN, is_hermitian

GROWTH = 1e-7  # of a pole, relative to its size: an undamped one has less by round-off
CHUNK = 64  # parameters whose matrices are held at a time
INFINITE, SLOW = 1e10, 1e-3  # times the fastest frequency: a constraint's pole, and one that counts as 0
COMPARED = 8  # parameters at which the FOM's poles are looked at; each costs a factorisation
NEAREST, DENSE = 6, 200  # so many of its poles are computed; all, up to so many unknowns
ROUND_OFF = 1e-13  # of a projected matrix


def linear_system(fom: Model, rom: HarmonicModel, initial_data: Operator | None, estimator: object) -> Model:
    """`fom`'s class, feedthrough and time grid, with the matrices of `rom`."""
    parts = {role: of_argument(op) for role, op in operators_of(rom).items()}
    K, E, B, C = (
        _symmetrised(parts["stiffness"]),
        _symmetrised(parts["damping"]),
        parts["rhs"],
        parts["position_output"],
    )
    shared = {"D": fom.D, "sampling_time": fom.sampling_time, "error_estimator": estimator}
    if isinstance(fom, SecondOrderModel):
        return SecondOrderModel(_symmetrised(parts["inertia"]), E, K, B, C, parts["velocity_output"], **shared)
    stepper = without_solver(fom.time_stepper)
    grid = {"T": fom.T, "initial_data": initial_data, "time_stepper": stepper, "num_values": fom.num_values}
    return LTIModel(-K, B, C, E=E, **shared, **grid)


def spurious_pole(
    fom: HarmonicModel, rom: HarmonicModel, points: ParameterSet, fastest: float
) -> tuple[int, complex] | None:
    """The first of `points` at which the ROM has an unstable pole and the FOM none near it; and that pole."""
    found = [] if depends_on_frequency(rom) else list(_unstable_poles(rom, points, fastest))
    for index, pole in found[:: max(1, math.ceil(len(found) / COMPARED))]:
        if not _is_unstable_near(fom, points.mu(index), pole, fastest):
            return index, pole
    return None


def _unstable_poles(rom: HarmonicModel, points: ParameterSet, fastest: float) -> Iterator[tuple[int, complex]]:
    """The worst at each point that has one. Those far beyond `fastest` count as infinite."""
    parts = [getattr(rom, role) for role in PENCIL if getattr(rom, role) is not None]
    for indices in np.array_split(np.arange(len(points)), math.ceil(len(points) / CHUNK)) if rom.order else []:
        stacks = [matrices_at(part, points[indices]) for part in parts]
        if not rom.discrete and _dissipative(stacks):
            continue
        for index, *matrices in zip(indices, *stacks, strict=True):
            poles = spla.eigvals(*(np.nan_to_num(part.toarray()) for part in _first_order(*matrices)))
            growth = _growth(poles, rom.discrete, fastest)
            if growth.max() > GROWTH:
                yield int(index), complex(poles[np.argmax(growth)])


def _is_unstable_near(fom: HarmonicModel, mu: Mu, pole: complex, fastest: float) -> bool:
    """As far as can be told: by Arnoldi's method with one factorisation, if the matrices are at hand."""
    matrices = [sparse_matrix(op.assemble(mu)) for role, op in operators_of(fom).items() if role in PENCIL]
    if any(matrix is None for matrix in matrices):
        return False
    A, E = _first_order(*matrices)
    if A.shape[0] <= DENSE:
        return bool(_growth(spla.eigvals(A.toarray(), E.toarray()), fom.discrete, fastest).max() > GROWTH)
    shift = complex(pole * (1 + SLOW))  # the pole itself may be the FOM's to round-off
    try:
        factors = splu(sps.csc_array(A - shift * E))
        inverse = LinearOperator(A.shape, lambda x: factors.solve(E @ x), dtype=complex)
        values = eigs(inverse, NEAREST, v0=np.ones(A.shape[0]), tol=GROWTH / 10, return_eigenvectors=False)
    except RuntimeError:  # singular, or no convergence
        return False
    with np.errstate(all="ignore"):
        return bool(_growth(shift + 1 / values, fom.discrete, fastest).max() > GROWTH)


def _first_order(K: Matrix, E: Matrix, M: Matrix = None) -> tuple[sps.csr_array, sps.csr_array]:
    """The pencil whose eigenvalues are the poles."""
    K, E, one = sps.csr_array(K), sps.csr_array(E), sps.eye_array(K.shape[0])
    if M is None:
        return -K, E
    return sps.block_array([[None, one], [-K, -E]], format="csr"), sps.block_diag([one, sps.csr_array(M)], format="csr")


def _growth(poles: np.ndarray, discrete: bool, fastest: float) -> np.ndarray:
    poles = np.where(np.abs(poles) < INFINITE * fastest, poles, 0)
    return np.abs(poles) - 1 if discrete else poles.real / (np.abs(poles) + SLOW * fastest)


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
