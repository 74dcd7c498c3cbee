"""The norm in which a bound measures residuals, and the stability constant in it: the user's, or one that is found."""

from functools import cached_property

import numpy as np
import scipy.sparse as sps
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu

from ...operators.affine import Coefficient, Matrix
from ...operators.definite import (
    Cholesky,
    coercivity,
    factorised,
    hermitian_part,
    is_hermitian,
    is_semidefinite,
    magnitudes,
)
from ...operators.matrices import sparse_matrix
from ...parameters import ParameterSet
from ...sweep.coefficients import Batch
from .constraints import SLACKS, Coercivity, CoercivityBound, least_scaled
from .equation import Equation, Summand, refusal

#: Times the end time: the multiple of the mass that joins the norm. So an insulated body is coercive too, and the
#: bound grows by at most `exp(SHIFT)`.
SHIFT = 0.5
ROUND_OFF = 1e-6  # by which a constant that is exact may seem too large at a snapshot


class Stability:
    """All of it refers to the free unknowns of `equation`.

    Attributes
    ----------
    shift
        In time, the constant is that of `operator + shift * mass`.
    mass_signs
        The signs with which the summands of the mass are semidefinite.
    """

    def __init__(self, equation: Equation, model: Model, product: Operator | None, given: Coefficient | None) -> None:
        self.equation, self.given = equation, given
        self._product = sps.eye_array(model.order, format="csr") if product is None else sparse_matrix(product)
        if self._product is None:
            raise refusal("the product is not made of NumPy or SciPy data", "Leave `product=` out")
        if equation.in_time and not model.T > 0:
            raise refusal("its end time is not positive")
        sizes = dict(model.parameters | model.operator.parameters)  # with the frequency
        for name, size in getattr(given, "parameters", {}).items():
            if sizes.get(name) != size:
                raise ValueError(f"stability depends on {name!r} of size {size}, but the model has {sizes}")

        self._operator = [Summand(c, equation.on_free(matrix)) for c, matrix in equation.operator]
        self._mass = [Summand(c, equation.on_free(matrix)) for c, matrix in equation.mass]
        self.mass_signs = np.array([_sign_of_mass(matrix) for _, matrix in self._mass])
        self.shift = SHIFT / model.T if equation.in_time and given is None else 0.0
        self._found = Coercivity(self._operator + [Summand(c, self.shift * matrix) for c, matrix in self._mass])

    @property
    def bound(self) -> CoercivityBound | Coefficient:
        return self._found.bound if self.given is None else self.given

    @cached_property
    def norm(self) -> Cholesky:
        return self._found.norm if self.given is None else _definite(self.equation.on_free(self._product))

    @cached_property
    def product(self) -> Cholesky:
        """The user's, on all unknowns."""
        return _definite(self._product)

    @cached_property
    def state_constants(self) -> tuple[float, ...]:
        """The last fields of a `Norm`, which only a bound on the state needs."""
        if self.equation.output:
            return ()

        product = self.equation.on_free(self._product)
        is_fixed = len(self._mass) == 1 and not callable(self._mass[0].coefficient)
        mass = factorised(hermitian_part(self._mass[0].matrix)) if is_fixed else None
        least = coercivity(self.norm, product)[0] if self.given is None else 1.0
        return least_scaled(self.norm), least, 0.0 if mass is None else coercivity(mass, product)[0]

    def admit(self, points: ParameterSet) -> bool:
        """Refuse a training set on which there is no bound; tell whether the constant has changed."""
        names = {
            name for c, _ in self._operator + self._mass + self.equation.output for name in getattr(c, "parameters", ())
        }
        for name in names & {name for mu in points.mus or [] for name in mu.time_dependent_values}:
            raise refusal(f"{name} is a function of time, so its matrices change in time")
        for (c, _), sign in zip(self._mass, self.mass_signs, strict=True):
            values = sign * _values(c, points)
            _refuse_any(~(values.real >= 0) | (values.imag != 0), points, "a summand of its mass is not semidefinite")
        if self.given is not None:
            _refuse_any(~(_values(self.given, points).real > 0), points, "`stability` is not positive")
            self.norm  # noqa: B018 - a product that is not definite is refused now
            return False
        if not self.equation.output:
            self.product  # noqa: B018
        is_new = not len(self._found.bound.constants)
        if is_new:
            self._found.begin(points, may_be_negative=not self.equation.in_time)
        return self._found.cover(points, strict=True) or is_new

    def cover(self, points: ParameterSet) -> bool:
        """Extend the constant to further points, where it exists; tell whether it has changed."""
        return self.given is None and points.mus is None and self._found.cover(points, strict=False)

    def confirm(self, mu: Mu, state: np.ndarray) -> None:
        """Refuse the user's constant if this state at `mu` shows it to be too large."""
        u, batch = state[self.equation.free], Batch.of_mu(mu)
        size = np.linalg.norm(self.norm.root @ u)
        if self.given is None or not size:
            return
        image = sum(batch.evaluate(c).item() * (matrix @ u) for c, matrix in self._operator) / size
        largest = np.vdot(u, image).real / size if self.equation.in_time else np.linalg.norm(self.norm.whitened(image))
        given = batch.evaluate(self.given).real.item()
        if given > (1 + ROUND_OFF) * largest:
            raise ValueError(
                f"stability is {given:.3g} at mu = {mu}, but the true constant is at most {largest:.3g} there"
            )

    def state(self) -> dict[str, np.ndarray] | None:
        return self._found.state() if self.given is None else None

    def restore(self, state: dict[str, np.ndarray] | None) -> None:
        if (state is None) != (self.given is not None):
            raise ValueError("only one of the two runs was given `stability`")
        for name in ("norm", "state_constants"):
            vars(self).pop(name, None)
        if state is not None:
            self._found.restore(state)


def _sign_of_mass(matrix: Matrix) -> float:
    sizes, sign = magnitudes(matrix), -1.0 if matrix.diagonal().real.sum() < 0 else 1.0
    if not (is_hermitian(matrix, SLACKS[0]) and is_semidefinite(sign * hermitian_part(matrix), SLACKS[0] * sizes)):
        raise refusal("a summand of its mass is not symmetric and semidefinite")
    return sign


def _definite(product: Matrix) -> Cholesky:
    factor = factorised(hermitian_part(product))
    if factor is None:
        raise refusal("the product is not definite", "Give the reductor another `product=`")
    return factor


def _values(coefficient: Coefficient, points: ParameterSet) -> np.ndarray:
    batches = Batch.all_of(points)
    with np.errstate(all="ignore"):
        return np.concatenate([np.broadcast_to(b.evaluate(coefficient, np.zeros(1))[0], b.size) for b in batches])


def _refuse_any(faults: np.ndarray, points: ParameterSet, reason: str) -> None:
    if faults.any():
        raise refusal(f"{reason} at mu = {points.mu(int(np.argmax(faults)))}", "Leave that parameter out")
