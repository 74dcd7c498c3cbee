"""Orthonormal bases and POD for `VectorArray`s, in blocks and to near round-off.

pyMOR's `gram_schmidt` works on pairs of vectors, and its fast `pod` stops at 1e-7. The routines here use only
`inner` and `lincomb` on whole arrays, and all their tolerances are relative.
"""

import numpy as np
from pymor.operators.interface import Operator
from pymor.tools.random import new_rng
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.threads import own_context

ACCURACY = 1e-12  # of a compression: the best that a few passes reach safely
_SKETCH, _OVERSAMPLING = 32, 5  # random combinations at a time, of which so many must bring nothing new
RESOLVED = 1e-10  # of the largest eigenvalue of a Gram matrix


def extend_orthonormal(basis: VectorArray, U: VectorArray, product: Operator | None, floor: float) -> int:
    """Append to `basis` the directions in which `U` leaves its span by more than `floor`, and count them.

    The eigenvectors of a Gram matrix resolve five decades of singular values safely, so it takes a few passes.
    """
    rest, new = _without(U, basis, product), U.empty()
    while len(rest) and len(basis) + len(new) < U.dim:
        squares, mix = np.linalg.eigh(rest.gramian(product))
        clear = squares > max(floor**2, RESOLVED * squares[-1])
        if not clear.any():
            break
        found = _normalised(_without(rest.lincomb(mix[:, clear] / np.sqrt(squares[clear])), new, product), product)
        new.append(found)
        rest = _without(rest.lincomb(mix[:, ~clear]), found, product)
    if len(new):
        new = _normalised(_without(new, basis, product), product)
        basis.append(new)
    return len(new)


def extend_range(basis: VectorArray, U: VectorArray, product: Operator | None) -> None:
    """Extend `basis` until it spans every vector of `U`, however their lengths differ."""
    lengths = _lengths(U, product)
    if (lengths > 0).any():
        extend_orthonormal(basis, U * (1 / np.where(lengths > 0, lengths, 1)), product, ACCURACY / 10)


def compress(U: VectorArray, product: Operator | None, accuracy: float) -> tuple[VectorArray, np.ndarray]:
    """POD: `U = modes.lincomb(weights)` to the relative `accuracy`, with orthonormal rows of `weights`.

    The modes carry the singular values. The range of a long array is found from random combinations.
    """
    span, rng = U.empty(), np.random.default_rng(0)
    while True:
        sketched = len(U) > _SKETCH
        sample = U.lincomb(rng.standard_normal((len(U), _SKETCH)) / np.sqrt(_SKETCH)) if sketched else U
        added = extend_orthonormal(span, sample, product, accuracy * frobenius(sample, product))
        if not sketched or added <= _SKETCH - _OVERSAMPLING:
            break
    if not len(span):
        return span, np.zeros((0, len(U)))
    left, values, weights = np.linalg.svd(inner(span, U, product), full_matrices=False)
    return span.lincomb(left * values), weights


@own_context
def random_vectors(space: VectorSpace, count: int) -> VectorArray:
    """Always the same `count` vectors; none if the space cannot make any."""
    try:
        with new_rng(0):
            return space.random(count, distribution="normal")
    except NotImplementedError:
        return space.empty()


def frobenius(U: VectorArray, product: Operator | None) -> float:
    return float(np.linalg.norm(_lengths(U, product)))


def inner(V: VectorArray, U: VectorArray, product: Operator | None) -> np.ndarray:
    """`V.inner(U, product)`, with the product applied to the shorter array."""
    if product is None or len(U) <= len(V):
        return V.inner(U, product)
    return U.inner(V, product).conj().T


def _lengths(U: VectorArray, product: Operator | None) -> np.ndarray:
    """pyMOR's `norm` has an absolute tolerance for the imaginary part, which large complex vectors exceed."""
    if product is None and isinstance(U.space, NumpyVectorSpace):  # without a temporary of the same size
        return np.sqrt(np.vecdot(U.to_numpy().T, U.to_numpy().T).real)
    return np.sqrt(np.abs(U.pairwise_inner(U, product)))


def _without(U: VectorArray, basis: VectorArray, product: Operator | None) -> VectorArray:
    if not (len(basis) and len(U)):
        return U
    rest = basis.lincomb(-inner(basis, U, product))
    if isinstance(U.space, NumpyVectorSpace) and np.iscomplexobj(U.to_numpy()) <= np.iscomplexobj(rest.to_numpy()):
        values = rest.to_numpy()
        return U.space.make_array(np.add(values, U.to_numpy(), out=values))
    return rest + U


def _normalised(U: VectorArray, product: Operator | None) -> VectorArray:
    """Make nearly orthonormal vectors orthonormal. What has shrunk to half its length was round-off."""
    squares, mix = np.linalg.eigh(U.gramian(product))
    sound = squares > 0.5**2
    return U.lincomb(mix[:, sound] / np.sqrt(squares[sound]))
