"""Files that hold several matrices, and MATLAB's keys into them. Nothing is read before a key asks for it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeAlias, cast

from ..._tools.checks import unknown_name
from ...operators.affine import Matrix

#: What a key can lead to.
Node: TypeAlias = "Matrix | Variables | Elements"
_KEY_PART = re.compile(r"\.?(\w+)|\{\s*(\d+)\s*\}|\(\s*(\d+)\s*\)")
DEEPEST = 32  # cells within cells; a file can make one hold itself


class Variables(Mapping[str, Node]):
    """The variables of a file, or the fields of a struct. `default` is the one that needs no key."""

    def __init__(self, names: Iterable[str], read: Callable[[str], Node], default: str | None = None) -> None:
        self._names, self._read, self.default = list(names), cache(read), default

    def __getitem__(self, name: str) -> Node:
        return self._read(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True)
class Elements:
    """A cell array; or with `fields` an array of structs. `read` takes a position from 0, by columns."""

    size: int
    read: Callable[[int], Node]
    fields: tuple[str, ...] = ()


class WrongKeyError(ValueError):
    """A key does not fit a file that is sound."""


def look_up(contents: Node, key: str | None, path: Path) -> Node:
    """What stands under `key`. It is no struct and no cell array."""
    if not isinstance(contents, Variables):
        if key is not None:
            raise WrongKeyError(f"{path} holds a single matrix, so the key {key!r} has no meaning; remove it")
        return contents
    if key is None:
        if len(contents) != 1 and contents.default is None:
            raise WrongKeyError(f"{path} holds {len(contents)} variables; choose one by key: {', '.join(contents)}")
        key = contents.default or next(iter(contents))
    value = contents[key] if key in contents else _follow(contents, key, path)
    for _ in range(DEEPEST):
        if isinstance(value, Elements) and value.size == 1:
            value = value.read(0)
    if isinstance(value, Variables):
        fields = ", ".join(f"{key}.{field}" for field in value)
        raise WrongKeyError(f"{key} in {path} is a struct; name one of its fields: {fields}")
    if isinstance(value, Elements) and value.fields:
        raise WrongKeyError(f"{key} in {path} is an array of structs; write {key}(1).{value.fields[0]} or the like")
    if isinstance(value, Elements):
        raise WrongKeyError(
            f"{key} in {path} is a cell array; name one of its cells, {key}{{1}} to {key}{{{value.size}}}"
        )
    return value


def _follow(value: Node, key: str, path: Path) -> Node:
    if _KEY_PART.sub("", key) or not key:
        raise WrongKeyError(
            f"the key {key!r} is malformed; write it as in MATLAB, such as A, sys.E, sys(2).E or A{{2}}"
        )
    for part in _KEY_PART.finditer(key):
        name, cell, element = part.groups()
        where = f"{key[: part.start()]} in {path}"
        if name is not None:
            value = _field(value, name, where, path)
        elif element is not None and isinstance(value, Variables):  # a struct is an array of one
            value = _element(Elements(1, [value].__getitem__), int(element), where)
        elif isinstance(value, Elements):
            value = _element(value, int(cell or element), where)
        else:
            raise WrongKeyError(f"{where} is not a cell array, nor an array of structs")
    return value


def _field(value: Node, name: str, where: str, path: Path) -> Node:
    """That of a struct; of an array of structs, the cells with each one's."""
    names = value if isinstance(value, Variables) else getattr(value, "fields", None)
    if not names:
        raise WrongKeyError(f"{where} is not a struct, so it has no field {name!r}")
    if name not in names:
        raise WrongKeyError(unknown_name(f"key in {path}:", name, names))
    return (
        value[name]
        if isinstance(value, Variables)
        else Elements(value.size, lambda i: cast(Variables, value.read(i))[name])
    )


def _element(elements: Elements, number: int, where: str) -> Node:
    if not 1 <= number <= elements.size:
        word = "element" if elements.fields else "cell"
        raise WrongKeyError(f"{where} has {word}s 1 to {elements.size}, but no {word} {number}")
    return elements.read(number - 1)
