"""The types and shapes that stored data must have. They are checked before anything is built from it.

A rule is `None`, `str`, `int` or `bool`; a `Rule`; a dict with a rule for each key; a list with the one rule of all its
entries; or a tuple of alternatives.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Spec: TypeAlias = "Rule | type | Mapping[str, Spec] | list[Spec] | tuple[Spec, ...] | None"
#: The lengths of named axes. A name in capitals holds for the whole file, any other within one dict.
Axes: TypeAlias = dict[str, int]
_WORDS = {None: "null", str: "text", int: "a whole number", bool: "true or false", list: "a list", dict: "a table"}


class Rule(ABC):
    @abstractmethod
    def fits(self, value: object) -> bool:
        """Whether `value` has the right type. Among alternatives, this decides which one applies."""

    def check(self, value: Any, where: str, axes: Axes) -> None:  # noqa: B027
        """Raise a `ValueError` if `value`, which `fits`, is wrong in its parts or its size."""


class Number(Rule):
    def __str__(self) -> str:
        return "a number"

    def fits(self, value: object) -> bool:
        return type(value) is float or (type(value) is int and value.bit_length() < 64)


@dataclass(frozen=True)
class Count(Rule):
    """An integer from 0, below a number or the length of a named axis."""

    below: int | str

    def __str__(self) -> str:
        return "a whole number"

    def fits(self, value: object) -> bool:
        return type(value) is int

    def check(self, value: int, where: str, axes: Axes) -> None:
        limit = axes[self.below] if isinstance(self.below, str) else self.below
        if not 0 <= value < limit:
            raise ValueError(f"{where} must be at least 0 and below {limit:,}")


@dataclass(frozen=True)
class Choice(Rule):
    options: tuple[str, ...]

    def __str__(self) -> str:
        return f"one of {', '.join(self.options)}"

    def fits(self, value: object) -> bool:
        return type(value) is str and value in self.options


@dataclass(frozen=True)
class Array(Rule):
    """An array of numbers."""

    #: A word for each axis: `_` for any length, a number, a name, or `<=` before a number or a known name. `None` is
    #: any shape.
    shape: str | None
    indexes: Count | None = None  #: If given, the entries are integers, each as this rule asks.

    def __str__(self) -> str:
        return f"an array of {'integers' if self.indexes else 'numbers'}"

    def fits(self, value: object) -> bool:
        return type(value) is np.ndarray and value.dtype.kind in ("iu" if self.indexes else "biufc")

    def check(self, value: np.ndarray, where: str, axes: Axes) -> None:
        if self.shape is not None:
            words = self.shape.split()
            if value.ndim != len(words) or not all(map(_has_length, words, value.shape, [axes] * value.ndim)):
                raise ValueError(f"{where} has the shape {value.shape}, which does not fit the other data")
        if self.indexes and value.size:
            self.indexes.check(int(value.min()), where, axes)
            self.indexes.check(int(value.max()), where, axes)


@dataclass(frozen=True)
class Each(Rule):
    """A dict with any keys, and one rule for all values."""

    rule: Spec

    def __str__(self) -> str:
        return _WORDS[dict]

    def fits(self, value: object) -> bool:
        return type(value) is dict

    def check(self, value: dict[str, object], where: str, axes: Axes) -> None:
        check(value, dict.fromkeys(value, self.rule), where, axes)


NUMBER = Number()


def check(value: Any, rule: Spec, where: str, axes: Axes) -> None:
    """Raise a `ValueError` that names the place, if `value` breaks `rule`."""
    options = _alternatives(rule)
    matching = [option for option in options if _fits(value, option)]
    if not matching:
        raise ValueError(f"{where} must be {' or '.join(map(_in_words, options))}")
    rule = matching[0]
    if isinstance(rule, Rule):
        rule.check(value, where, axes)
    elif isinstance(rule, list):
        for i, entry in enumerate(value):
            check(entry, rule[0], f"{where}[{i}]", axes)
    elif isinstance(rule, dict):
        _check_fields(value, rule, where, axes)


def _check_fields(value: dict[str, object], rules: Mapping[str, Spec], where: str, axes: Axes) -> None:
    for name in sorted(value.keys() ^ rules.keys()):
        raise ValueError(f"{where} {'lacks the' if name in rules else 'has an unknown'} field {name[:40]!r}")
    own = {name: length for name, length in axes.items() if name.isupper()}
    for name, rule in rules.items():
        check(value[name], rule, f"{where}.{name}", own)
    axes.update({name: length for name, length in own.items() if name.isupper()})


def _alternatives(rule: Spec) -> list[Spec]:
    return [option for part in rule for option in _alternatives(part)] if isinstance(rule, tuple) else [rule]


def _fits(value: object, rule: Spec) -> bool:
    if isinstance(rule, Rule):
        return rule.fits(value)
    return type(value) is (rule if isinstance(rule, type) else type(rule))


def _in_words(rule: Spec) -> str:
    if isinstance(rule, Rule):
        return str(rule)
    return _WORDS[type(rule) if isinstance(rule, list | dict) else rule]  # type: ignore[index]


def _has_length(word: str, length: int, axes: Axes) -> bool:
    if word == "_":
        return True
    name = word.removeprefix("<=")
    wanted = int(name) if name.isdigit() else axes.setdefault(name, length)
    return length == wanted if name == word else length <= wanted
