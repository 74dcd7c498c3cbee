"""The input of a model, in each form in which a user may give it."""

from collections.abc import Sequence, Sized
from copy import deepcopy
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pymor.analyticalproblems.functions import Function
from pymor.models.interface import Model
from pymor.parameters.base import Mu, Parameters

Input: TypeAlias = np.ndarray | Sequence[float] | float | str | Function | tuple[ArrayLike, ArrayLike] | PathLike | None
KINDS = (
    "a number for each input, an expression in t[0] such as '[sin(t[0]), 1.]', a pyMOR Function of time, "
    "samples as (times, values), or a table file with the times in its first column"
)
ROUND_OFF = 1e-9  # of the last interval between samples, by which they may end early


class Signal(Function):
    """An input of ours. Unlike a user's function, it is known to take many times at once."""

    dim_domain = 1


class SampledSignal(Signal):
    """Linear between the `times`, for each of which `values` has a row."""

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values, self.shape_range = times, values, values.shape[1:]

    def evaluate(self, x: np.ndarray, mu: Mu | None = None) -> np.ndarray:
        return np.stack([np.interp(np.asarray(x)[..., 0], self.times, column) for column in self.values.T], axis=-1)


def parse_input(model: Model, input: Input) -> dict[str, np.ndarray | Function]:
    """The entry that it makes in a `Mu`, if any. A file must have been read already."""
    if input is None:
        return {}
    if not model.dim_input:
        raise ValueError(f"input is given, but {model.name} has none")
    if isinstance(input, tuple | list) and len(input) == 2 and _is_column(input[0]):
        return {"input": _sampled(model, *input)}
    try:
        mu = Parameters(input=model.dim_input).parse(deepcopy(input))
        value = mu.time_dependent_values.get("input") or mu["input"]
        if isinstance(value, np.ndarray) and not np.isfinite(value).all():
            raise ValueError("it is not finite")
    except (ValueError, TypeError, AttributeError, AssertionError) as error:  # pyMOR checks with bare assertions too
        cause = " ".join(str(error).split())[:200]
        raise ValueError(f"the input does not fit {model.dim_input} inputs ({cause}); it may be {KINDS}") from None
    return {"input": value}


def _sampled(model: Model, given_times: Any, given_values: Any) -> SampledSignal:
    try:
        times = np.array(given_times, dtype=float)
        values = np.array(given_values, dtype=complex if np.iscomplexobj(given_values) else float)
    except (ValueError, TypeError):
        raise ValueError(f"the input's times and values must be numbers; it may be {KINDS}") from None
    shape = times.size, model.dim_input
    values = values if values.shape == shape else np.atleast_2d(values).T
    if times.ndim != 1 or values.shape != shape:
        raise ValueError(
            f"the input has {times.size} times, so its values need the shape {shape}, not {np.shape(given_values)}"
        )
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise ValueError("the input's times and values must be finite")
    check_covers(times, getattr(model, "T", None))
    return SampledSignal(times, values)


def check_covers(times: np.ndarray, end: object) -> None:
    """Samples must rise, and reach from 0 to the `end` time, if that is known, to within one interval."""
    for i in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise ValueError(f"the input's times must rise, but {times[i + 1]:g} follows {times[i]:g}")
    last = end if isinstance(end, Real) else times[-1]
    if times[0] > times[1] - times[0] or last - times[-1] > (times[-1] - times[-2]) * (1 + ROUND_OFF):
        raise ValueError(
            f"the input is sampled from {times[0]:g} to {times[-1]:g}, but the model runs from 0 to {last:g}"
        )


def _is_column(entry: object) -> bool:
    return isinstance(entry, Sized) and not isinstance(entry, str) and np.iterable(entry) and len(entry) > 1
