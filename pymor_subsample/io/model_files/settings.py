"""TOML tables whose keys and types are checked."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..._tools.checks import unknown_name

Kinds = dict[str, type | tuple[type, ...]]
_WORDS = {str: "a string", int: "an integer", float: "a number", bool: "true or false", list: "a list", dict: "a table"}


class Section:
    """A table that may hold only the keys of `types`, with values of those types. `float` admits integers."""

    def __init__(self, name: str, values: object, /, **types: type | tuple[type, ...]) -> None:
        if not isinstance(values, dict):
            raise ValueError(f"{name} must be a table such as {{ {next(iter(types))} = ... }}, not {values!r}")
        self.name, self.values = name, values
        for key, value in values.items():
            if key not in types:
                raise unknown_name(f"setting in {name}:", key, types)
            kind = types[key]
            kinds = kind if isinstance(kind, tuple) else (kind,)
            if type(value) not in kinds and not (type(value) is int and float in kinds):
                raise ValueError(f"{key} in {name} must be {' or '.join(_WORDS[k] for k in kinds)}, not {value!r}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise ValueError(f"{self.name} lacks the setting {key!r}")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def choice(self, key: str, options: Collection[str], default: str) -> str:
        """One of `options`, in any letter case."""
        value = self.get(key, default).strip().lower()
        if value not in options:
            raise unknown_name(f"{key} in {self.name}:", self[key], options)
        return value


@contextmanager
def located(where: object) -> Iterator[None]:
    """Begin the message of a complaint about input with where it arose."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{where}: {error}") from None
    except RecursionError:
        raise ValueError(f"{where}: its lists or tables are nested too deeply") from None
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{where}: {error}") from None
