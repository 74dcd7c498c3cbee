"""An affine expansion of one linear summand that has none: a POD of its entries over the parameters."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.linalg as spla
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.constructions import cat_arrays
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.spatial import KDTree

from .._tools.quiet import quiet
from ..basis.projecting import Basis, project_operator, projected_matrices, vectors_of
from ..basis.store import Span, Store
from ..operators.affine import sum_of
from ..operators.interpolated import EntrySampler, FittedSampler, InterpolatedOperator, values_at
from ..parameters import ParameterSet
from ..vectorarrays.coordinates import joined, padded
from ..vectorarrays.orthogonal import ACCURACY, extend_orthonormal
from .entries import entries_of
from .expansion_errors import ExpansionErrors

SAMPLES, BLOCK = 1024, 32  # to begin with, and at a time: each is of full size
MOST_MATRICES, MOST_VECTORS = 160, 500  # with more terms, the expansion is no cheaper than the summand
RICHER = 100  # the richer ROM's expansion is this much more accurate
TRUSTED = 3  # and it must be this much more accurate than the ROM's wherever it serves
MOST_ROWS = 4096  # an expansion that still fails after so many samples is given up
SHAPES = (0.7, 0.45, 0.3, 0.2, 0.12, 0.07, 0)  # of the kernels that a fit tries
SMALL_QUANTILE, DECADE = 0.05, 10  # a decade below the smaller samples, relative errors end
COARSEST = 1e-6  # to which samples are kept, so that most refinements need no new ones
FEWEST_MORE, MOST_MORE = 4, 20  # terms of the richer expansion: beyond the ROM's, and beyond the limit
FIT_GROWTH = 1.5  # of the samples between two trials of a fit
FEW_MODES, DECAY = 24, 1e-3  # of more modes, the last fifth must have fallen so far


class Expansion:
    """Makes `op` affine. No FOM solve is needed for that, only its coefficient or its assembly.

    Attributes
    ----------
    rows
        The values of its parameters at which it is sampled.
    accuracy
        The relative accuracy that the ROM's expansion has; infinite before `fit`.
    exact
        Whether there is no expansion, yet or because it failed.
    """

    def __init__(self, op: Operator) -> None:
        self.op, self.sizes = op, dict(op.parameters)
        self.rows, self.accuracy, self.exact = np.zeros((0, op.parameters.dim)), np.inf, True
        self._resolved = np.inf  # the accuracy to which the samples are known
        self._fits: list[tuple[int, int]] = []  # the centres of the richer and of the plain fit, at each trial
        self._terms: list[Operator] = []
        self._errors_at: ExpansionErrors
        self._most = MOST_VECTORS if op.source.dim == 1 else MOST_MATRICES

    def fit(self, rows: np.ndarray, accuracy: float) -> None:
        """Expand to this accuracy at `rows` and between them; or give up, for good."""
        if self.exact and np.isfinite(self.accuracy):
            return
        resolution = max(min(accuracy / RICHER, COARSEST), ACCURACY)
        renew = resolution < self._resolved or not np.array_equal(rows, self.rows)
        self.rows, self.accuracy, self.exact = rows, accuracy, True
        with suppress(NotImplementedError, np.linalg.LinAlgError), quiet(), np.errstate(all="ignore"):
            if renew:
                self._sample(resolution)
            self._levels = self._interpolate()
            self._prepare_tests()
            self.exact = False

    def mend(self, rows: np.ndarray, total: int) -> bool:
        """Test the expansion at `rows`, which are some of `total`. If it fails, fit it anew, and tell so."""
        if self.exact:
            return False
        try:
            with quiet(), np.errstate(all="ignore"):
                poor = self._errors_at.above(self._limit, rows, total, self._centres)
        except Exception:  # the user's operator fails at one of these; the FOM will say how
            self.exact = True
            return True
        if not len(poor):
            return False
        more = distinct(np.vstack([poor, self.rows]))  # in front, since a fit stops when it has enough
        if len(more) > MOST_ROWS or np.array_equal(more, self.rows):
            self.exact = True
        self.fit(more, self.accuracy)
        return True

    def _prepare_tests(self) -> None:
        """The richer expansion need not be much better than at its own samples, nor a fit than in its trial."""
        richer = self._levels[1]
        modes = self._modes[:, : len(richer.terms)]
        at_centres = modes @ richer.weights @ values_at(richer.sampler, self._centres).T
        own_error = self._largest_error(at_centres.T, self._samples.T)
        self._limit = max(self.accuracy / (1 if self._fits else TRUSTED), TRUSTED * own_error, RICHER * ACCURACY)
        mu_of = ParameterSet(self.op.parameters, self.rows).mu_of
        full = self._store.vectors(modes).to_numpy()
        self._errors_at = ExpansionErrors(self._entries, full, richer.weights, richer.sampler, self._floor(), mu_of)

    def _largest_error(self, values: np.ndarray, true: np.ndarray) -> float:
        """Each row's is relative to its own size: the operator may be decades smaller at some parameters."""
        sizes = np.maximum(np.linalg.norm(true, axis=1), self._floor())
        return float(np.nan_to_num(np.linalg.norm(values - true, axis=1) / sizes, nan=np.inf).max(initial=0))

    def _floor(self) -> float:
        """Below this size the operator is about to pass through zero, where no relative accuracy can be had."""
        sizes = np.linalg.norm(self._samples, axis=0)
        return (
            max(np.quantile(sizes[sizes > 0], SMALL_QUANTILE) / DECADE, ACCURACY * sizes.max())
            if sizes.any()
            else np.finfo(float).tiny
        )

    def level(self, richer: bool) -> Operator | Expanded:
        return self.op if self.exact else self._levels[richer]

    def row_of(self, mu: Mu) -> np.ndarray:
        return np.concatenate([mu[name] for name in self.sizes])

    def terms(self, count: int) -> list[Operator]:
        """The operators of the leading POD modes."""
        if count > len(self._terms):
            modes = self._store.vectors(self._modes[:, len(self._terms) : count]).to_numpy()
            with quiet():
                self._terms += [self._entries.operator(mode) for mode in modes.T]
        return self._terms[:count]

    def _sample(self, resolution: float) -> None:
        """Take in all of `rows`, and points between them until those hold no news."""
        if np.iscomplexobj(self.rows):
            raise NotImplementedError("complex parameters")
        mu_of = ParameterSet(self.op.parameters, self.rows).mu_of
        self._entries = entries_of(self.op, mu_of(self.rows[0]))
        self._store = Store(NumpyVectorSpace(0))
        self._centres = np.zeros((0, self.rows.shape[1]))
        self._samples = np.zeros((0, 0))
        self._fits = []
        candidates = _filled_in(self.rows)
        fitted = self._entries.sampler(np.zeros(1, dtype=int)) is None
        for start in range(0, len(candidates), BLOCK):
            block = candidates[start : start + BLOCK]
            news = self._add(block, [mu_of(row) for row in block], resolution)
            if len(self._store.basis) > 2 * self._most:
                raise NotImplementedError("too many terms")
            if fitted and self._fit_is_good(last=start + BLOCK >= len(candidates)):
                break
            if not (fitted or news) and start >= len(self.rows):
                break
        lengths = np.linalg.norm(self._samples, axis=0)
        self._modes, self._values, weights = np.linalg.svd(self._samples / np.where(lengths, lengths, 1), False)
        tails = np.cumsum(abs(self._values[:, np.newaxis] * weights)[::-1] ** 2, axis=0)[::-1]
        self._errors = np.sqrt(tails.max(axis=1, initial=0))  # with 0, 1, ... terms
        self._resolved, self._terms = resolution * (not fitted) + self.accuracy / RICHER * fitted, []

    def _add(self, rows: np.ndarray, mus: list[Mu], resolution: float) -> int:
        try:
            values = self._entries.values(mus)
        except NotImplementedError:
            raise
        except Exception as error:  # the user's operator may refuse a point between theirs
            raise NotImplementedError(str(error)) from error
        sound = np.isfinite(values).all(axis=0)
        if len(values) > self._store.basis.dim:
            known, self._store = self._store.basis.to_numpy(), Store(NumpyVectorSpace(len(values)))
            self._store.restore(padded(known, len(values)))
        basis, values = self._store.basis, values[:, sound]
        lengths = np.linalg.norm(values, axis=0)
        U = basis.space.make_array(np.asfortranarray(values / np.where(lengths, lengths, 1)))
        news = extend_orthonormal(basis, U, None, resolution / 2)
        self._centres = np.vstack([self._centres, rows[sound]])
        self._samples = joined(self._samples, basis.inner(U) * lengths)
        return news

    def _fit_is_good(self, last: bool) -> bool:
        """Whenever the samples have grown by half, fit the earlier ones, and try the fit on the later."""
        count, known = len(self._centres), self._fits[-1][0] if self._fits else BLOCK
        if count < FIT_GROWTH * known and not last:
            return False
        values, errors = self._samples.T, {}
        sizes = np.linalg.norm(values, axis=1)
        varies_in_size = 0 < DECADE * sizes.min(initial=np.inf) < sizes.max(initial=0)
        for options in itertools.product(SHAPES, [False, True][: 1 + varies_in_size]):
            with suppress(ValueError):  # singular, or too few centres
                fit = FittedSampler(self.sizes, self._centres[:known], values[:known], *options)
                errors[options] = self._largest_error(fit.at(self._centres[known:]), values[known:])
        self._options = min(errors, key=errors.__getitem__, default=(0, False))
        self._fits.append((count, known))
        good = errors.get(self._options, np.inf) <= self.accuracy
        if last and not good:
            raise NotImplementedError("the fit stays poor")
        return good

    def _interpolate(self) -> list[Expanded]:
        """The expansions of the ROM and of the richer ROM."""
        size, richer = (max(1, int(np.sum(self._errors > self.accuracy / gain))) for gain in (1, RICHER))
        rank = int(np.sum(self._errors > 2 * self._resolved))
        if (
            not len(self._values)
            or size > self._most
            or (rank > FEW_MODES and self._values[rank * 4 // 5] > DECAY * self._values[0])
        ):
            raise NotImplementedError("the modes do not decay, as for a jump that moves")
        richer = min(max(richer, size + FEWEST_MORE), len(self._values), self._most + MOST_MORE)
        if self._fits:
            values, levels = (self._modes.conj().T @ self._samples).T, []
            for count, centres in zip((size, richer), reversed(self._fits[-1]), strict=True):
                fit = FittedSampler(self.sizes, self._centres[:centres], values[:centres, :count], *self._options)
                levels.append(Expanded(self.terms(count), None, np.eye(count), fit))
            return levels
        modes = self._store.vectors(self._modes[:, :richer]).to_numpy()
        places = spla.qr(modes.conj().T, mode="r", pivoting=True)[1][:richer]
        sampler, offset = cast(EntrySampler, self._entries.sampler(places)), self._entries.offset
        return [Expanded(self.terms(k), offset, np.linalg.pinv(modes[places, :k]), sampler) for k in (size, richer)]


@dataclass(eq=False)
class Expanded:
    """`offset + sum((weights @ sampler(mu))[q] * terms[q])`. It stands in a `Term` for the operator."""

    terms: list[Operator]
    offset: Operator | None
    weights: np.ndarray
    sampler: EntrySampler

    def project(self, test: Basis, basis: Basis) -> Operator:
        if basis is None:
            columns = vectors_of(test).inner(self._columns)
            matrices = columns.reshape(len(columns), len(self.terms), len(self._columns) // len(self.terms)).swapaxes(
                0, 1
            )
        elif test is None:
            matrices = np.array([term.apply(vectors_of(basis)).to_numpy() for term in self.terms])
        else:
            matrices = projected_matrices(self.terms, cast(Span, test), cast(Span, basis))
        result = InterpolatedOperator(matrices, self.weights, self.sampler)
        return (
            result if self.offset is None else sum_of([result, project_operator(self.offset, test, basis)], [1.0, 1.0])
        )

    @cached_property
    def _columns(self) -> VectorArray:
        return cat_arrays([term.as_range_array() for term in self.terms])


def distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def _filled_in(rows: np.ndarray) -> np.ndarray:
    """`rows`, and then points between near ones: a small training set alone would fit any operator."""
    if len(rows) < 2:
        return rows
    rng, count = np.random.default_rng(0), max(2 * SAMPLES - len(rows), 0)
    ranks = np.argsort(np.argsort(rows, axis=0), axis=0) * (np.ptp(rows, axis=0) > 0)
    near = KDTree(ranks).query(ranks, min(len(rows), 1 + 4 * rows.shape[1]))[1]
    own = rng.integers(len(rows), size=count)
    other = near[own, rng.integers(1, near.shape[1], size=count)]
    return np.vstack([rows, rows[own] + rng.random((count, 1)) * (rows[other] - rows[own])])
