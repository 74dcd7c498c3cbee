"""The physical fields among a model's unknowns, read off its matrices: their units, and wave-like pairs of them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray
from scipy.sparse.csgraph import connected_components

from .._tools.quiet import quiet
from .._tools.timing import phase
from ..operators.affine import split_linear, terms
from ..operators.harmonic import HarmonicModel
from ..operators.matrices import scaled_entries, sparse_matrix
from ..operators.solvers import linear_solver, solver_of
from ..solving import in_blocks
from ..sweep.coefficients import Batch
from ..vectorarrays.conversion import NumpyConversion
from ..vectorarrays.orthogonal import random_vectors

ALIKE = 1e3  # entries within this factor have the same unit
BALANCED = 1e4  # fields within this factor share an inner product well
SAME_SCALE = 100  # equations within this factor need no scaling
FIELD_SHARE = 50  # a group with less than this part of the unknowns is no field of its own
HALF_SHARE = 10  # nor is one with less than this part a half of a wave
SYMMETRIC = 0.5  # cleared Dirichlet rows take a part of a coupling away, but less than this
NOTHING = 1e-50  # of the largest: a size that can only be an underflow


@dataclass(frozen=True, eq=False)
class Fields:
    """What is known of the unknowns. Each array is `None` where it would change nothing."""

    #: For each unknown, the size of its field. Unknowns divided by these are of one scale.
    sizes: np.ndarray | None = None
    rows: np.ndarray | None = None  #: For each equation, a factor that brings all to one scale too.
    #: For a wave equation in first-order form, 0 or 1 for each unknown: displacements and velocities, or the like.
    halves: np.ndarray | None = None
    #: Whether some equations are penalties, and whether some lack their own unknown, as constraints do.
    penalised: bool = False
    saddle: bool = False
    #: Where an external solver leaves Dirichlet nodes out: 1 for each unknown whose equation holds, otherwise 0.
    free: np.ndarray | None = None
    multipliers: np.ndarray | None = None  #: In a saddle point problem, 1 for each pressure or the like, otherwise 0.

    def on_free(self, V: VectorArray) -> VectorArray:
        """Residuals, without the rows of equations that do not hold."""
        return V if self.free is None or not len(V) else scaled_entries(self.free, V.space).apply(V)

    @classmethod
    def of(cls, model: Model, mu: Mu, U: VectorArray) -> Fields:
        """From the linearisation at the solution `U`. Without NumPy or SciPy matrices, little is known."""
        operator, mass = linearised(model, mu, U)
        A, M = sparse_matrix(operator), None if mass is None else sparse_matrix(mass)
        if A is None or (mass is not None and M is None):
            return cls(free=_free(model, operator if mass is None else (mass + operator * model.T).assemble()))
        halves = None if M is None else _halves(A, M)
        if isinstance(model, HarmonicModel) and model.inertia is None:
            pencil = [sparse_matrix(part.assemble(mu)) for part in (model.stiffness, model.damping)]
            halves = _halves(*pencil) if all(part is not None for part in pencil) else None
        S = abs(A) if M is None else abs(A) + abs(M) / abs(model.T)
        labels = _labels(S)
        multipliers = _multipliers(model, mu, A, M) if halves is None else None
        if multipliers is not None:
            labels = np.unique(2 * labels + multipliers, return_inverse=True)[1]
        if halves is None and not labels.any():
            return cls()
        prescribed = _per_field(np.mean, S.diagonal() > (1 - 1 / ALIKE) * S.sum(axis=1), labels) > 0.5
        prescribed &= (np.bincount(labels)[labels] < len(labels) / 2) & (halves is None)
        sizes = _sizes(
            S,
            reduce(np.maximum, (np.abs(part.to_numpy()).max(axis=1) for part in in_blocks(U))),
            labels if halves is None else halves,
            prescribed,
        )
        if halves is None and sizes.max() < BALANCED * sizes.min():
            sizes = np.ones(len(sizes)) if multipliers is None else _balanced(sizes, multipliers, M is None)
        rows = sizes * _per_field(np.median, (S @ sps.diags_array(sizes)).max(axis=1).toarray(), labels)
        signs = np.where(_per_field(np.median, (A if M is None else M).diagonal().real, labels) < 0, -1, 1)
        own_product = halves is not None or np.ptp(sizes) > 0
        penalised = bool(S.diagonal()[prescribed].max(initial=0) > BALANCED * np.median(S.diagonal()) > 0)
        saddle = halves is None and (multipliers is not None or not S.diagonal().all())
        factors = signs / np.where(rows > 0, rows, 1)
        alike = factors.min() > 0 and factors.max() < SAME_SCALE * factors.min()
        return cls(
            sizes if own_product else None, None if alike else factors, halves, penalised, saddle, None, multipliers
        )


def linearised(model: Model, mu: Mu, U: VectorArray | None) -> tuple[Operator, Operator | None]:
    """The operator's derivative at the last state of `U`, or else its linear part; and the mass."""
    mass, (linear, nonlinear) = getattr(model, "mass", None), split_linear(model.operator)
    mu = mu if mass is None else mu.at_time(model.T / 2)
    with suppress(NotImplementedError):
        linear = linear if model.operator.linear or U is None else linear + nonlinear.jacobian(U[-1], mu=mu)
    return linear.assemble(mu), mass and mass.assemble(mu)


def _free(model: Model, system: Operator) -> np.ndarray | None:
    """An unknown that stays exactly zero under a random load is fixed by the solver."""
    conversion = NumpyConversion(system.source)
    load = [] if conversion.inner is conversion.space else random_vectors(conversion.space, 1)
    if len(load):
        with suppress(NotImplementedError, InversionError), quiet(), phase("fom"):
            solver = linear_solver(solver_of(model))
            free = system.apply_inverse(load, solver=solver).to_numpy()[:, 0] != 0
            return None if free.all() else 1.0 * free
    return None


def _multipliers(model: Model, mu: Mu, A: sps.csr_array, M: sps.csr_array | None) -> np.ndarray | None:
    """The unknowns without mass whose own equation lacks them, in every summand.

    With a symmetric coupling, a stabilisation or a penalty may hold them with a negative sign. A resonance does not
    look so: its stiffness is positive.
    """
    mu, absent, negative = mu if M is None else mu.at_time(model.T / 2), A.diagonal() == 0, A.diagonal().real <= 0
    for c, op in terms(split_linear(model.operator)[0]):
        matrix = sparse_matrix(op.assemble(mu))
        if matrix is None:
            return None
        diagonal = matrix.diagonal()
        absent &= diagonal == 0
        negative &= (diagonal == 0) | ((diagonal * Batch.of_mu(mu).evaluate(c)[0, 0]).real < 0)
    coupling = A[negative][:, ~negative]
    is_symmetric = abs(coupling - A[~negative][:, negative].T).sum() < SYMMETRIC * abs(coupling).sum()
    chosen = (negative if is_symmetric else absent) & (True if M is None else M.diagonal() == 0)
    return chosen.astype(int) if 0 < chosen.sum() <= len(chosen) / 2 else None


def _balanced(sizes: np.ndarray, multipliers: np.ndarray, is_stationary: bool) -> np.ndarray:
    """Multipliers that dominate the product make the ROM unstable. In time, those that are lost in it lag."""
    both = _per_field(np.max, sizes, multipliers)
    return np.ones(len(sizes)) if is_stationary and not multipliers[np.argmax(both)] else both


def _labels(S: sps.csr_array) -> np.ndarray:
    """Unknowns of one field are coupled both ways by entries like their diagonal ones.

    Those in no large group, such as pressures and boundary values, are told apart by gaps in their entries' sizes.
    """
    diagonal, mutual = S.diagonal(), S.minimum(S.T).tocoo()
    alike = ALIKE * mutual.data > np.maximum(diagonal[mutual.row], diagonal[mutual.col])
    alike &= ALIKE * np.minimum(diagonal[mutual.row], diagonal[mutual.col]) > mutual.data
    graph = sps.coo_array((np.ones(alike.sum()), (mutual.row[alike], mutual.col[alike])), shape=S.shape)
    count, labels = connected_components(graph, directed=False)
    loose = np.bincount(labels)[labels] < max(2, len(labels) / FIELD_SHARE)
    if loose.any():
        marks = [_clusters(values[loose]) for values in (diagonal, S.max(axis=0).toarray(), S.max(axis=1).toarray())]
        labels[loose] = count + np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    return np.unique(labels, return_inverse=True)[1]


def _clusters(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    clusters = np.zeros(len(values), dtype=int)
    clusters[order[1:]] = np.cumsum(values[order[1:]] > ALIKE * values[order[:-1]])
    return clusters


def _halves(A: sps.csr_array, M: sps.csr_array) -> np.ndarray | None:
    """Two sets of unknowns, one of which evolves only through the other: one diagonal block of `A` is empty."""
    n, places = A.shape[0], np.arange(A.shape[0])
    if not abs(M).sum(axis=1).all():  # constraints, as in Stokes flow
        return None
    for X, Y in ((A, M), (M, A)):  # the second is the symmetric linearisation, with [[D, M], [M, 0]] as the mass
        rows, columns = X.nonzero()
        leading = np.maximum(rows, columns).min(initial=n)
        trailing = np.minimum(rows, columns).max(initial=0) + 1
        guesses = [places >= n // 2, places % 2 == 1] if n % 2 == 0 else []
        for halves in guesses + [places >= k for k in (leading, trailing) if n / HALF_SHARE < k < n - n / HALF_SHARE]:
            blocks = np.bincount(2 * halves[rows] + halves[columns], minlength=4)
            if blocks[1:3].all() and not blocks[::3].all() and np.equal(*(halves[i] for i in Y.nonzero())).all():
                return halves.astype(int)
    return None


def _sizes(S: sps.csr_array, values: np.ndarray, labels: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
    """The largest value in each field, but at least a hundredth of one that would dominate one of its equations.

    So a field that holds only round-off is not blown up. Prescribed values take the size of the largest field.
    """
    totals = S @ values
    shares = (
        (sps.diags_array(1 / np.maximum(totals, NOTHING**2 * totals.max(initial=0) or 1)) @ S).max(axis=0).toarray()
    )
    dominating = np.divide(1, shares, out=np.zeros(len(shares)), where=shares > 0)
    sizes = _per_field(np.max, np.maximum(values, dominating / SAME_SCALE), labels)
    known = ~prescribed & (sizes > NOTHING * sizes.max())
    return np.where(known, sizes, sizes[known].max(initial=0) or 1)


def _per_field(statistic: Callable[[np.ndarray], np.floating], values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.array([statistic(values[labels == label]) for label in range(labels.max() + 1)])[labels]
