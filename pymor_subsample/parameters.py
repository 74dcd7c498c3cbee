"""Sets of parameter values, held as one array and addressed by index."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pymor.analyticalproblems.functions import Function
from pymor.models.interface import Model
from pymor.parameters.base import Mu, Parameters, ParameterSpace

from .inputs import Input, parse_input

#: `Mu`s, dicts, or an (N, p) array; `None` for a model without parameters.
Points: TypeAlias = np.ndarray | Iterable[Mu | Mapping[str, ArrayLike | str] | Sequence[complex] | complex] | None
Value: TypeAlias = np.ndarray | Function
#: In a linear system, pyMOR keeps this name for the argument of the transfer function. In its harmonic form, it holds
#: the angular frequency.
FREQUENCY = "s"


def parameters_of(model: Model) -> Parameters:
    """Those for which a user gives values: all but the argument of a transfer function."""
    if not (hasattr(model, "transfer_function") and FREQUENCY in model.parameters):
        return model.parameters
    return Parameters({name: size for name, size in model.parameters.items() if name != FREQUENCY})


@dataclass(frozen=True, eq=False)
class ParameterSet:
    """Many parameter values, without a `Mu` for each."""

    parameters: Parameters  #: Names and sizes.
    values: np.ndarray  #: One row per point, with the components in pyMOR's order: names sorted, then by index.
    #: Further entries that all points have in common: the model's `input`.
    shared: dict[str, Value] = field(default_factory=dict)
    #: The points themselves, only where rows cannot express them: values that are functions of time, or inputs that
    #: differ between points. `values` then holds the values at time 0.
    mus: list[Mu] | None = None
    origin: tuple[ParameterSet, np.ndarray] | None = None  #: For a subset, the whole set and the positions in it.

    @classmethod
    def parse(
        cls,
        model: Model,
        points: Points,
        input: Input = None,
        what: str = "training set",
        like: ParameterSet | None = None,
        needs_input: bool = True,
    ) -> ParameterSet:
        """Check and copy `Mu`s, dicts or an (N, p) array of parameter values for `model`.

        Points without an input of their own get `input`, or else that of the set `like`.
        In the frequency domain they need none.
        """
        parameters = parameters_of(model)
        if needs_input and like is None and parameters != model.parameters:
            raise ValueError(f"{model.name} has coefficients that depend on the frequency, so it needs frequencies=")
        if not parameters and (needs_input and what == "training set"):
            raise ValueError(f"{model.name} has no parameters, so there is nothing to train on")
        points = np.zeros((1, 0)) if points is None and not parameters else points
        if points is None or isinstance(points, ParameterSpace | Mu | Mapping | str) or not np.iterable(points):
            raise TypeError(
                f"the {what} must be a list of Mu or dicts, or an (N, p) array, not a {type(points).__name__}"
            )
        points = points if isinstance(points, np.ndarray) and points.dtype != object else list(points)
        if len(points) == 0:
            raise ValueError(f"the {what} is empty")
        shared = parse_input(model, input)
        if not isinstance(points, np.ndarray) and any(isinstance(point, Mu | Mapping) for point in points):
            result = cls._from_mus(model, [_parse_point(model, p, i, what) for i, p in enumerate(points)], shared)
        else:
            result = cls(parameters, _parse_array(parameters, points, what), shared)
        if like is not None and not result.shared and result.mus is None:
            needs_input = bool(like.shared or like.mus)
            result = replace(result, shared=like.shared)
        bad = np.flatnonzero(~np.isfinite(result.values).all(axis=1))
        if bad.size:
            raise ValueError(f"entry {bad[0]} of the {what} is not finite (NaN or inf): {result.values[bad[0]]}")
        if model.dim_input and needs_input and not all("input" in _entries(mu) for mu in result.mus or [result.mu(0)]):
            raise ValueError(f"{model.name} has an input: pass input=..., or give every Mu of the {what} an 'input'")
        return result

    @classmethod
    def _from_mus(cls, model: Model, mus: list[Mu], shared: dict[str, Value]) -> ParameterSet:
        names = parameters_of(model)
        inputs: list[Value] = [_entries(mu).get("input") for mu in mus] if model.dim_input else [None]
        if any(value is not None for value in inputs):
            if shared:
                raise ValueError("the input is given twice: as input=... and in the parameter values")
            if all(value is inputs[0] or np.array_equal(value, inputs[0]) for value in inputs):
                shared, inputs = {"input": inputs[0]}, [None]
        regular = all(value is None for value in inputs)
        regular = regular and not any(name in mu.time_dependent_values for mu in mus for name in names)
        at_start = [mu.at_time(0.0) if mu.has_time_dependent_values else mu for mu in mus]
        values = np.hstack([np.zeros((len(mus), 0)), *(np.array([mu[name] for mu in at_start]) for name in names)])
        own = None if regular else [mu.with_(**shared) for mu in mus]
        return cls(names, _parse_array(names, values, "parameter values"), shared, own)

    @property
    def indices(self) -> np.ndarray:
        """The positions of these points in the whole set."""
        return self.origin[1] if self.origin else np.arange(len(self))

    @property
    def first(self) -> ParameterSet:
        return self[np.zeros(1, dtype=int)]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Mu]:
        return map(self.mu, range(len(self)))

    def __getitem__(self, indices: np.ndarray) -> ParameterSet:
        whole, places = (self.origin[0], self.origin[1][indices]) if self.origin else (self, indices)
        mus = None if self.mus is None else [self.mus[i] for i in indices]
        return replace(self, values=self.values[indices], mus=mus, origin=(whole, places))

    def mu(self, index: int) -> Mu:
        """The point at `index`."""
        return self.mus[index] if self.mus is not None else self.mu_of(self.values[index])

    def mu_of(self, row: np.ndarray) -> Mu:
        """The point with the components `row`."""
        return Mu({name: row[place].copy() for name, place in self.slices().items()}, **self.shared)

    def row_of(self, mu: Mu) -> np.ndarray:
        """The components of `mu`, as they would stand in `values`."""
        mu = mu.at_time(0.0) if mu.has_time_dependent_values else mu
        return np.concatenate([[], *(mu[name] for name in self.parameters)])

    def slices(self) -> dict[str, slice]:
        """The columns of each parameter."""
        ends = np.cumsum(list(self.parameters.values()))
        return {name: slice(end - size, end) for (name, size), end in zip(self.parameters.items(), ends, strict=True)}

    def find(self, mu: Mu) -> int | None:
        """The first position of `mu`, if it is in the set."""
        row = self.row_of(mu)
        candidates = np.flatnonzero((self.values[:, :1] == row[:1]).all(axis=1))
        candidates = candidates[(self.values[candidates] == row).all(axis=1)]
        return next((int(i) for i in candidates if self.mu(i) == mu), None)

    def joined(self, other: ParameterSet) -> ParameterSet:
        """This set, followed by `other`."""
        regular = self.mus is None and other.mus is None and Mu(self.shared) == Mu(other.shared)
        values = np.vstack([self.values, other.values])
        return ParameterSet(self.parameters, values, self.shared, None if regular else [*self, *other])

    def remotest(self, known: list[Mu]) -> int:
        """The position of the point farthest from all `known` ones.

        Distances are taken between the ranks of each component, which suits linear and logarithmic sets alike.
        """
        ranks = _ranks(np.vstack([self.values, *map(self.row_of, known)]))
        distance = np.full(len(self), np.inf)
        for point in ranks[len(self) :]:
            distance = np.minimum(distance, ((ranks[: len(self)] - point) ** 2).sum(axis=1))
        return int(np.argmax(distance))

    def ranks(self) -> np.ndarray:
        """The points in the unit cube, by the rank of each component."""
        return _ranks(self.values)

    def central(self) -> int:
        """The position of the point nearest to the middle of the ranks."""
        return int(np.argmin(((self.ranks() - 0.5) ** 2).sum(axis=1)))

    def outside_in(self, seed: int) -> np.ndarray:
        """All positions, in an order in which a ROM's failures tend to come early.

        Points near the boundary of the set, where a ROM extrapolates, take turns with random ones.
        """
        shuffled = np.random.default_rng(seed).permutation(len(self))
        ranks = _ranks(self.values[shuffled])
        depth = np.log(np.minimum(ranks, 1 - ranks) + 1 / len(self)).sum(axis=1)
        turns = np.column_stack([shuffled[np.argsort(depth, kind="stable")], shuffled]).ravel()
        return turns[np.sort(np.unique(turns, return_index=True)[1])]


def component_names(parameters: Mapping[str, int]) -> list[str]:
    """A label for each column of a parameter array: `name`, or `name[i]`."""
    return [name if size == 1 else f"{name}[{i}]" for name, size in sorted(parameters.items()) for i in range(size)]


def _ranks(rows: np.ndarray) -> np.ndarray:
    """Each entry's place among the distinct values of its column, from 0 to 1."""
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in rows.real.T]).reshape(-1, len(rows)).T
    return ranks / np.maximum(ranks.max(axis=0), 1)


def _entries(mu: Mu) -> dict[str, Value]:
    return {**dict(mu.items()), **mu.time_dependent_values}


def _parse_point(model: Model, point: object, index: int, what: str) -> Mu:
    expected = parameters_of(model)
    if model.dim_input and isinstance(point, Mu | Mapping):
        names = _entries(point) if isinstance(point, Mu) else point
        expected = expected | {"input": model.dim_input} if "input" in names else expected
    try:
        mu = point if isinstance(point, Mu) else expected.parse(deepcopy(point))
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"entry {index} of the {what} does not fit the parameters {expected}: {error}") from None
    if not expected.is_compatible(mu, allow_time_dependent=True):
        raise ValueError(f"entry {index} of the {what}, {mu}, does not fit the parameters {expected}")
    return mu


def _parse_array(parameters: Parameters, points: np.ndarray | list, what: str) -> np.ndarray:
    try:
        values = np.array(points, dtype=complex if np.iscomplexobj(points) else float, order="C")
    except (ValueError, TypeError) as error:
        raise ValueError(f"the {what} is not a table of numbers of shape (N, {parameters.dim}): {error}") from None
    if values.ndim == 1 and parameters.dim == 1:
        values = values[:, np.newaxis]
    if values.ndim != 2 or values.shape[1] != parameters.dim:
        raise ValueError(
            f"the {what} has shape {values.shape}, but the parameters {parameters} need (N, {parameters.dim})"
        )
    return values
