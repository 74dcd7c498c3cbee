"""The test spaces among which a reduction chooses. With `X` the store's product, each is `L^H X V` for some `L`.

That is Galerkin's method for `L A(mu)`, so the ROM stays square and affine.
"""

from typing import cast

import numpy as np
from pymor.operators.constructions import IdentityOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..basis.fields import Fields, linearised
from ..basis.store import LeftBasis, Store
from ..operators.affine import Matrix
from ..operators.harmonic import FREQUENCY, HarmonicModel
from ..operators.matrices import scaled_entries, sparse_matrix
from ..operators.solvers import AdjointSolver, solver_of
from .galerkin import Galerkin

GALERKIN, SCALED, PRECONDITIONED, ENERGY = KINDS = ("galerkin", "scaled", "preconditioned", "energy")
MULTIPLIER_SHARE = 0.03  # of the other unknowns, in the energy: with more they upset its balance, with less they lag


def left_basis(kind: str, galerkin: Galerkin, store: Store, fields: Fields, mu: Mu, U: VectorArray) -> LeftBasis | None:
    """The test vectors of this kind, or `None` for the basis itself. A model is linearised at `mu` and `U`.

    - `'galerkin'` is best for symmetric definite problems.
    - `'scaled'` brings the equations of each field to one scale: for penalties, Dirichlet rows and mixed units.
    - `'preconditioned'` takes `L = A(mu)^-1`, or that of a time step. It needs to know no fields, and copes with
      saddle points, but costs a factorisation.
    - `'energy'` is Galerkin's method for a saddle point whose coupling is made skew. That keeps the energy balance of a
      fast flow. It alone would hardly see the multipliers, so a little of the preconditioned test is added for them.
    """
    model, space = galerkin.model, store.conversion.space
    if kind == SCALED and fields.rows is not None:
        return LeftBasis(store, scaled_entries(fields.rows, space).apply)
    if kind in (PRECONDITIONED, ENERGY):
        if isinstance(model, HarmonicModel):  # at a real point outside the poles, which keeps the ROM real
            mu = mu.with_(**{FREQUENCY: -1j * np.abs(mu[FREQUENCY])})
        A, mass = linearised(model, mu, U if kind == PRECONDITIONED else None)
        system = A if mass is None else (mass + A * (model.T / model.time_stepper.nt)).assemble()
        own = solver_of(model)
        solver = AdjointSolver(system, None if sparse_matrix(system) is not None else own)
        if kind == ENERGY:
            signs, weights = (scaled_entries(factors, space) for factors in _energy_weights(system, fields, U))
            return LeftBasis(store, lambda V: signs.apply(V) + solver(weights.apply(V)))
        return LeftBasis(store, lambda V: solver(V if store.product is None else store.product.apply(V)))
    if fields.sizes is not None and isinstance(getattr(model, "mass", None), IdentityOperator):
        # Without a mass, each equation has the unit of its unknown.
        return LeftBasis(store, scaled_entries(fields.sizes**-2.0, space).apply)
    return None


def _energy_weights(system: Operator, fields: Fields, U: VectorArray) -> tuple[np.ndarray, np.ndarray]:
    """The factors of the equations that make the coupling skew; and the small weights of the multipliers."""
    is_multiplier, matrix = np.asarray(fields.multipliers) == 1, cast(Matrix, sparse_matrix(system))
    constraint, force = matrix[is_multiplier][:, ~is_multiplier], matrix[~is_multiplier][:, is_multiplier].T
    skew = -constraint.multiply(force).sum().real / (constraint.multiply(force != 0).power(2).sum().real or 1)
    sizes = np.ones(len(is_multiplier)) if fields.sizes is None else fields.sizes
    primal = U.to_numpy()[:, -1] * ~is_multiplier
    energy = (primal.conj() @ matrix @ primal).real or 1
    typical = np.sum(np.abs(primal / sizes) ** 2) * is_multiplier.sum() / (~is_multiplier).sum() or 1
    signs = np.where(is_multiplier, skew, 1) / energy
    return signs, is_multiplier * (MULTIPLIER_SHARE / sizes) ** 2 / typical


def available(galerkin: Galerkin, fields: Fields) -> list[str]:
    """The kinds that differ for this model, and that its time stepper takes."""
    if not galerkin.takes_mass:
        return [GALERKIN]
    needs = {SCALED: fields.rows, ENERGY: fields.multipliers}
    return [kind for kind in KINDS if needs.get(kind, True) is not None]
