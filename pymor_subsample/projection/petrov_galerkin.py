"""The test spaces among which a reduction chooses. With `X` the store's product, each is `L^H X V` for some `L`.

That is Galerkin's method for `L A(mu)`, so the ROM stays square and affine.
"""

import numpy as np
from pymor.operators.constructions import IdentityOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..basis.fields import Fields, linearised
from ..basis.store import LeftBasis, Store
from ..operators.harmonic import FREQUENCY, HarmonicModel
from ..operators.matrices import scaled_entries, sparse_matrix
from ..operators.solvers import AdjointSolver, solver_of
from .galerkin import Galerkin

GALERKIN, SCALED, PRECONDITIONED = KINDS = ("galerkin", "scaled", "preconditioned")


def left_basis(kind: str, galerkin: Galerkin, store: Store, fields: Fields, mu: Mu, U: VectorArray) -> LeftBasis | None:
    """The test vectors of this kind, or `None` for the basis itself. A model is linearised at `mu` and `U`.

    - `'galerkin'` is best for symmetric definite problems.
    - `'scaled'` brings the equations of each field to one scale: for penalties, Dirichlet rows and mixed units.
    - `'preconditioned'` takes `L = A(mu)^-1`, or that of a time step. It needs to know no fields, and copes with
      saddle points, but costs a factorisation.
    """
    model, space = galerkin.model, store.conversion.space
    if kind == SCALED and fields.rows is not None:
        return LeftBasis(store, scaled_entries(fields.rows, space).apply)
    if kind == PRECONDITIONED:
        if isinstance(model, HarmonicModel):  # at a real point outside the poles, which keeps the ROM real
            mu = mu.with_(**{FREQUENCY: -1j * np.abs(mu[FREQUENCY])})
        A, mass = linearised(model, mu, U)
        system = A if mass is None else (mass + A * (model.T / model.time_stepper.nt)).assemble()
        own = solver_of(model)
        solver = AdjointSolver(system, None if sparse_matrix(system) is not None else own)
        return LeftBasis(store, lambda V: solver(V if store.product is None else store.product.apply(V)))
    if fields.sizes is not None and isinstance(getattr(model, "mass", None), IdentityOperator):
        # Without a mass, each equation has the unit of its unknown.
        return LeftBasis(store, scaled_entries(fields.sizes**-2.0, space).apply)
    return None


def available(galerkin: Galerkin, fields: Fields) -> list[str]:
    """The kinds that differ for this model, and that its time stepper takes."""
    if not galerkin.takes_mass:
        return [GALERKIN]
    return [kind for kind in KINDS if kind != SCALED or fields.rows is not None]
