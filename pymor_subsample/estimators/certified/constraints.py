"""A lower bound on the coercivity constant: the least ratio of coefficients, or successive constraints.

With real weights `t(mu)`, the operator's Hermitian part is `sum(t[q] H[q])`. The constant is the least `t . y` over the
Rayleigh quotients `y[q]` of all vectors. Those lie in a box, and meet each constraint `t[j] . y >= constant[j]`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Coefficient, Matrix
from ...operators.definite import (
    Cholesky,
    coercivity,
    factorised,
    hermitian_part,
    is_semidefinite,
    lower_bound,
    lowest_mode,
    magnitudes,
)
from ...parameters import ParameterSet
from ...sweep.coefficients import Batch
from .equation import Summand, refusal

#: Of its entries, by which a summand may fail to be semidefinite: from round-off, or from a file with few digits.
SLACKS = (1e-12, 1e-9, 1e-6)
VANISHING = 1e-6  # a weight that falls to this share of its largest value is left out of the norm
GAP = 4  # constraints are added until the bound is within this factor of the constant
MOST_CONSTRAINTS = 60  # each costs two factorisations
CHUNK = 256  # parameters at a time
SHRINK = 1 - 1e-14  # keeps a multiplier on the side of its kink on which an open box does not count
PASS_STABILITY = (
    "Pass CertifiedEstimator(stability=...), a ParameterFunctional that bounds the inf-sup constant from below in the "
    "norm of the reductor's product; in time, the coercivity constant"
)


class CoercivityBound(NamedTuple):
    """The weights are the real parts of the `coefficients`, then their imaginary parts, each times its sign."""

    coefficients: list[Coefficient]
    signs: np.ndarray
    box: np.ndarray  #: The rows of lower and of upper ends, which may be infinite.
    constraints: np.ndarray  #: A row of weights for each.
    constants: np.ndarray

    def weights(self, batch: Batch, times: np.ndarray | None = None) -> np.ndarray:
        values = np.array([np.broadcast_to(batch.evaluate(c, times)[0], batch.size) for c in self.coefficients]).T
        return np.hstack([values.real, values.imag]) * self.signs

    def at(self, weights: np.ndarray) -> np.ndarray:
        """Any multiple of one constraint gives a bound, with the box for the rest. The best lies at a kink."""
        best = self._in_box(weights)
        for constraint, constant in zip(self.constraints, self.constants, strict=True):
            used = constraint != 0
            multiples = np.maximum(weights[:, used] / constraint[used], 0) * SHRINK
            rest = weights[:, np.newaxis] - multiples[:, :, np.newaxis] * constraint
            best = np.maximum(best, (multiples * constant + self._in_box(rest)).max(axis=1))
        return best

    def _in_box(self, weights: np.ndarray) -> np.ndarray:
        return (weights * np.where(weights > 0, self.box[0], np.where(weights < 0, self.box[1], 0))).sum(axis=-1)


class Coercivity:
    """Finds the bound for a sum of `summands`, in a norm that it chooses from `points`.

    Attributes
    ----------
    norm
        The Hermitian part at the weights of the first constraint, whose constant is therefore 1.
    """

    def __init__(self, summands: list[Summand]) -> None:
        matrices = [matrix for _, matrix in summands]
        parts = [hermitian_part(factor * matrix) for factor in (1, 1j) for matrix in matrices]
        traces = np.array([part.diagonal().real.sum() for part in parts])
        signs = np.where(traces < 0, -1.0, 1.0)
        self._parts, self._traces = [sign * part for sign, part in zip(signs, parts, strict=True)], signs * traces
        self._sizes = [magnitudes(matrix) for matrix in matrices] * 2
        count = len(self._parts)
        self.bound = CoercivityBound(
            [c for c, _ in summands],
            signs,
            np.outer([-np.inf, np.inf], np.ones(count)),
            np.zeros((0, count)),
            np.zeros(0),
        )
        self._quotients = np.zeros((0, count))
        self.norm: Cholesky

    def begin(self, points: ParameterSet, may_be_negative: bool) -> None:
        """Choose the norm, and verify which summands are semidefinite."""
        weights, centre = self._weights(points), points.central()
        sign = -1 if may_be_negative and weights[centre] @ self._traces < 0 else 1  # -A u = -f has the same solution
        weights, signs = sign * weights, sign * self.bound.signs
        slacks = np.array(
            [[self._slack(side * part, q, weights) for q, part in enumerate(self._parts)] for side in (1, -1)]
        )
        matters = weights.any(axis=0) & ~np.isfinite(slacks).all(axis=0)
        references = [weights[centre] * matters]
        if (np.isfinite(slacks[0]) & (weights >= 0).all(axis=0))[matters].all():
            low, high = np.abs(weights).min(axis=0), np.abs(weights).max(axis=0)
            middle = np.sqrt(low * high) * matters
            references = [middle * (low > VANISHING * high), middle, *references]
        reference = self._take_norm(references, points, centre)
        spread = np.array([(size / self.norm.matrix.diagonal().real).max() for size in self._sizes]) / least_scaled(
            self.norm
        )
        box = np.where(np.isfinite(slacks), np.nan_to_num(slacks, posinf=0) * spread, np.inf) * [[-1], [1]]
        self.bound = self.bound._replace(signs=signs, box=box, constraints=reference[np.newaxis], constants=np.ones(1))

    def cover(self, points: ParameterSet, strict: bool) -> bool:
        """Add constraints where the least ratio fails at `points`; tell whether there are new ones.

        If `strict`, the model is refused unless the bound is positive at all of them.
        """
        weights, before = self._weights(points), len(self.bound.constants)
        lower, is_open = self._lower(weights), np.ones(len(points), dtype=bool)
        for _ in range(MOST_CONSTRAINTS - before):
            # Until a constraint has been needed, the least ratio serves wherever it is positive.
            upper = (weights @ self._quotients.T).min(axis=1) if len(self._quotients) else np.abs(lower)
            shares = np.divide(lower, upper, out=np.full(len(lower), -np.inf), where=(upper > 0) & np.isfinite(upper))
            worst = int(np.argmin(np.where(is_open, shares, np.inf)))
            if GAP * shares[worst] > 1 or not is_open[worst]:
                break
            is_open[worst] = False
            if self._constrain(weights[worst], np.count_nonzero(weights, axis=0) > 0):
                lower = self._lower(weights)
            elif strict:
                raise refusal(f"it is not coercive at mu = {points.mu(worst)}", PASS_STABILITY)

        if strict and not (lower > 0).all():
            reason = (
                f"{MOST_CONSTRAINTS} constraints do not show it coercive at mu = {points.mu(int(np.argmin(lower)))}"
            )
            raise refusal(reason, PASS_STABILITY)
        return len(self.bound.constants) > before

    def state(self) -> dict[str, np.ndarray]:
        arrays = {name: value for name, value in self.bound._asdict().items() if name != "coefficients"}
        return arrays | {"quotients": self._quotients}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._quotients = state["quotients"]
        self.bound = CoercivityBound(self.bound.coefficients, *(state[name] for name in CoercivityBound._fields[1:]))
        self.norm = Cholesky(self._sum(self.bound.constraints[0]))

    def _constrain(self, weights: np.ndarray, used: np.ndarray) -> bool:
        """Add the constraint at these weights, unless the operator is not coercive there."""
        definite = factorised(self._sum(weights))
        if definite is None:
            return False
        box = self.bound.box.copy()
        for side, q in np.argwhere(np.isinf(box) & used):
            sign = 1 - 2 * side
            box[side, q] = sign * lower_bound(sign * self._parts[q], self.norm)
        constant, vector = coercivity(definite, self.norm.matrix)
        self._quotients = np.vstack([self._quotients, [np.vdot(vector, part @ vector).real for part in self._parts]])
        constraints = np.vstack([self.bound.constraints, weights])
        self.bound = self.bound._replace(
            box=box, constraints=constraints, constants=np.append(self.bound.constants, constant)
        )
        return True

    def _take_norm(self, references: list[np.ndarray], points: ParameterSet, centre: int) -> np.ndarray:
        for reference in references:
            norm = factorised(self._sum(reference))
            if norm is not None:
                self.norm = norm
                return reference
        raise refusal(f"it is not coercive at mu = {points.mu(centre)}", PASS_STABILITY)

    def _slack(self, part: Matrix, q: int, weights: np.ndarray) -> float:
        """The least of `SLACKS` with which `part` is semidefinite; infinite if none is, or if it never counts."""
        if not part.count_nonzero():
            return 0.0
        slacks = SLACKS if weights[:, q].any() else SLACKS[:0]
        return next((slack for slack in slacks if is_semidefinite(part, slack * self._sizes[q])), np.inf)

    def _sum(self, weights: np.ndarray) -> Matrix:
        parts = (weight * part for weight, part in zip(weights, self._parts, strict=True) if weight)
        return sum(parts, sps.csr_array(self._parts[0].shape))

    def _weights(self, points: ParameterSet) -> np.ndarray:
        batches = Batch.all_of(points)
        with np.errstate(all="ignore"):
            weights = np.vstack([self.bound.weights(batch) for batch in batches])
        for position in np.flatnonzero(~np.isfinite(weights).all(axis=1))[:1]:
            raise refusal(f"a coefficient is not finite at mu = {points.mu(position)}", "Leave that parameter out")
        return weights

    def _lower(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([self.bound.at(weights[i : i + CHUNK]) for i in range(0, len(weights), CHUNK)])


def least_scaled(norm: Cholesky) -> float:
    """About half the least eigenvalue of `norm` over its diagonal: by so much it can shrink an error in its entries."""
    diagonal = sps.diags_array(norm.matrix.diagonal().real)
    return lowest_mode(norm.matrix, diagonal, lambda x: norm.solve(diagonal @ x))[0] / 2
