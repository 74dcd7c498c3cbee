"""Checks of scalar arguments, with errors that name the argument."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


def check_number(name: str, value: object, minimum: float = 0, below: float = math.inf) -> float:
    """Return `value` as a float if it lies in [minimum, below)."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not minimum <= float(value) < below:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be at least {minimum:g} and {limit}, not {value}")
    return float(value)


def check_integer(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int if it is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def unknown_name(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the `known` ones, with the nearest of them."""
    by_lower = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f"did you mean {by_lower[near[0]]!r}? " if near else ""
    return ValueError(f"unknown {what} {name!r}; {hint}(known: {', '.join(by_lower.values()) or 'none'})")
