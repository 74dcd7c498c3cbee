"""One model that consists of several, each for a box of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymor.models.interface import Model
from pymor.models.transfer_function import TransferFunction
from pymor.parameters.base import Mu, Parameters
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .parameters import FREQUENCY, ParameterSet

#: What all pieces have in common, if they have it.
SHARED = ("T", "time_stepper", "num_values", "D", "sampling_time")


class PiecewiseModel(Model):
    """Answers at each parameter with the piece whose box holds it.

    Its states have the unknowns of all pieces in a row, and are zero but for those of one. Its `order` is the largest
    of the pieces'.

    Parameters
    ----------
    boxes
        Of shape (pieces, 2, components + 1): the open lower and the closed upper ends, for the real part of each
        component, and at last for the size of the frequency. They cover everything, and do not overlap.
    frequencies
        Those of a run in the frequency domain.
    """

    def __init__(
        self, pieces: Sequence[Model], boxes: np.ndarray, frequencies: np.ndarray | None = None, name: str | None = None
    ) -> None:
        first = pieces[0]
        if len({(piece.parameters, piece.dim_input, piece.dim_output) for piece in pieces}) > 1:
            raise ValueError("the pieces differ in their parameters, inputs or outputs")
        if boxes.shape != (len(pieces), 2, components_of(first, frequencies).dim + 1):
            raise ValueError("the boxes do not fit the pieces")
        super().__init__(first.dim_input, name=name or first.name)
        self.pieces, self.boxes, self.frequencies = tuple(pieces), boxes, frequencies
        self.parameters, self.dim_output = first.parameters, first.dim_output
        self.error_estimator = PiecewiseEstimator(frequencies, getattr(first.error_estimator, "is_bound", False))
        self._ends = np.cumsum([0, *(piece.order for piece in pieces)])
        self.solution_space = NumpyVectorSpace(int(self._ends[-1]))
        for shared in filter(partial(hasattr, first), SHARED):
            setattr(self, shared, getattr(first, shared))
        if hasattr(first, "transfer_function"):
            sizes, own = (self.dim_input, self.dim_output), first.transfer_function.parameters
            self.transfer_function = TransferFunction(*sizes, self._response, self._slope, own, first.sampling_time)
        self.disable_logging()

    @property
    def order(self) -> int:
        return max(piece.order for piece in self.pieces)

    def unknowns_of(self, index: int) -> slice:
        """Those of a piece, among the states of this model."""
        return slice(self._ends[index], self._ends[index + 1])

    def piece_of(self, mu: Mu | ArrayLike | None = None, frequency: float | None = None) -> int:
        """The index of the piece that answers at `mu`; where the band is split, at this angular `frequency`."""
        sizes = components_of(self, self.frequencies)
        point: Mu = mu if isinstance(mu, Mu) else sizes.parse(mu)
        row = ParameterSet(sizes, np.zeros((0, sizes.dim))).row_of(point)
        if frequency is None and FREQUENCY in point and FREQUENCY not in sizes:
            frequency = point[FREQUENCY][0]

        return int(self._owners(row[np.newaxis], frequency)[0])

    def owners(self, points: ParameterSet) -> np.ndarray:
        """`piece_of` for each of `points`."""
        if self.frequencies is None or FREQUENCY not in points.parameters:
            return self._owners(points.values, None)
        return self._owners(*apart_from_frequency(points))

    def in_form(self, form: Callable[[Model], Model]) -> PiecewiseModel:
        """With `form` of each piece in its place."""
        return PiecewiseModel(list(map(form, self.pieces)), self.boxes, self.frequencies, self.name)

    def with_(self, new_type: type | None = None, **changes: Any) -> Model:
        """Changes such as another `T` go to all pieces."""
        own = {name: changes.pop(name) for name in self._init_arguments if name in changes}
        if changes:
            own["pieces"] = [piece.with_(**changes) for piece in own.get("pieces", self.pieces)]
        return super().with_(new_type, **own)

    def _owners(self, values: np.ndarray, frequencies: ArrayLike | None) -> np.ndarray:
        if frequencies is None and np.isfinite(self.boxes[:, :, -1]).any():
            raise ValueError("the pieces of this ROM serve different frequencies, so it answers only at a frequency")
        places = places_of(values, 0 if frequencies is None else frequencies)
        owners = np.full(len(places), -1)
        for index, box in enumerate(self.boxes):
            owners[is_inside(places, box)] = index
        if owners.min() < 0:
            raise ValueError(f"no piece of {self.name} holds the parameter {values[owners.argmin()]}")
        return owners

    def _compute(self, quantities: set[Any], data: dict[Any, Any], mu: Mu) -> None:
        index = self.piece_of(mu)
        names = {name: True for name in quantities if isinstance(name, str)}
        slopes = tuple(name[1:] for name in quantities - names.keys())
        own = self.pieces[index].compute(**names, solution_d_mu=slopes, mu=mu)

        for name in quantities:
            data[name] = self._among_all(own[name], index) if isinstance(own[name], VectorArray) else own[name]

    def _among_all(self, u: VectorArray, index: int) -> VectorArray:
        values = u.to_numpy()
        states = np.zeros((self.solution_space.dim, len(u)), dtype=values.dtype)
        states[self.unknowns_of(index)] = values
        return self.solution_space.make_array(states)

    def _function_at(self, s: complex, mu: Mu | None) -> TransferFunction:
        return self.pieces[self.piece_of(mu, np.angle(s) if self.sampling_time else np.imag(s))].transfer_function

    def _response(self, s: complex, mu: Mu | None = None) -> np.ndarray:
        return self._function_at(s, mu).eval_tf(s, mu=mu)

    def _slope(self, s: complex, mu: Mu | None = None) -> np.ndarray:
        return self._function_at(s, mu).eval_dtf(s, mu=mu)


class PiecewiseEstimator:
    """Asks the estimator of the piece."""

    def __init__(self, frequencies: np.ndarray | None, is_bound: bool) -> None:
        self.frequencies, self.is_bound = frequencies, is_bound

    def estimate_error(self, U: VectorArray, mu: Mu, m: PiecewiseModel) -> np.ndarray:
        return self._ask("estimate_error", U, mu, m)

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: PiecewiseModel) -> np.ndarray:
        return self._ask("estimate_output_error", U, mu, m)

    @staticmethod
    def _ask(method: str, U: VectorArray, mu: Mu, m: PiecewiseModel) -> np.ndarray:
        index = m.piece_of(mu)
        piece = m.pieces[index]
        u = piece.solution_space.make_array(U.to_numpy()[m.unknowns_of(index)])
        return getattr(piece.error_estimator, method)(u, mu, piece)


def components_of(model: Model, frequencies: np.ndarray | None) -> Parameters:
    """Its parameters; in the frequency domain without the frequency."""
    return Parameters({key: size for key, size in model.parameters.items() if frequencies is None or key != FREQUENCY})


def apart_from_frequency(pairs: ParameterSet) -> tuple[np.ndarray, np.ndarray]:
    """The parameter values of `pairs`, and their frequencies."""
    place = pairs.slices()[FREQUENCY].start
    return np.delete(pairs.values, place, axis=1), pairs.values[:, place]


def places_of(values: np.ndarray, frequencies: ArrayLike) -> np.ndarray:
    """Rows of parameter values, as the boxes see them."""
    return np.column_stack([values.real, np.broadcast_to(np.abs(frequencies), len(values))])


def is_inside(places: np.ndarray, box: np.ndarray) -> np.ndarray:
    return ((places > box[0]) & (places <= box[1])).all(axis=1)
