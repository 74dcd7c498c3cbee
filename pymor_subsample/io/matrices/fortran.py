"""Numbers and lines as Fortran and C programs write them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d+))?", re.ASCII)
_ITEM = re.compile(r"(-?\d*)(?:(\()|(P)|(X)|(I|F|E[NS]?|D|G)(\d+)(?:\.(\d+))?(?:E\d+)?)|(\))|,|S[PS]?|BN", re.ASCII)
LONGEST = 10_000  # characters in a line


class Field(NamedTuple):
    """Where a number stands in a line."""

    start: int
    width: int
    decimals: int = 0  #: So many of the digits are decimals, if the number has no point.
    scale: int = 0  #: The number was multiplied by this power of ten, if it has no exponent.

    def text(self, line: str) -> str:
        return line[self.start : self.start + self.width].replace(" ", "")

    def number(self, word: str, line: int) -> float:
        """The exponent may have a D, or no letter at all: `0.15-02`."""
        match = _NUMBER.fullmatch(word)
        if match is None:
            raise _no_number(word, line)
        digits, exponent = match[1], match[2] or match[3]
        shift = 0 if "." in digits else self.decimals
        return float(f"{digits}e{(-self.scale if exponent is None else int(exponent)) - shift}")


def read_number(word: str, line: int) -> float:
    """A number without a format. Only an exponent of three digits may lack its letter: `12-3` is a mistake."""
    match = _NUMBER.fullmatch(word)
    if match is None or (match[3] and (len(match[3]) != len("-100") or not re.search(r"\.\d", word))):
        raise _no_number(word, line)
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def formats_in(line: str) -> list[str]:
    """The texts in outermost brackets."""
    found, depth = [], 0
    for character in line:
        if character == "(" and not depth:
            found.append("")
        depth += character == "("
        if depth:
            found[-1] += character
            depth -= character == ")"
    return found


def fields_of(format_: str) -> list[Field]:
    """Those of a line that is written with a format such as `(1P,4(1X,E19.12))`."""
    text = "".join(format_.upper().split())
    try:
        if _ITEM.sub("", text):
            raise ValueError("only I, F, E, EN, ES, D, G, X, P, S, SP, SS and BN are known")
        fields, start, scale = [], 0, 0
        for kind, size, decimals in _expanded(_ITEM.finditer(text)):
            if kind == "P":
                scale = size
                continue
            if kind != "X":
                fields.append(Field(start, size) if kind == "I" else Field(start, size, decimals, scale))
            start += size
        if not fields or not all(field.width for field in fields):
            raise ValueError("it gives no number a width")
    except ValueError as error:
        raise ValueError(f"the format {format_} cannot be read: {error}") from None
    return fields


def _expanded(items: Iterator[re.Match[str]]) -> list[tuple[str, int, int]]:
    """The kind, the size and the decimals of each item up to the closing bracket, with repetitions written out."""
    result: list[tuple[str, int, int]] = []
    for item in items:
        number, opening, scale, skip, kind, width, decimals, closing = item.groups()
        count = int(number or 1)
        if closing:
            break
        if scale or skip:
            result.append((scale or skip, count, 0))
        elif opening or kind:
            part = _expanded(items) if opening else [(kind, int(width), int(decimals or 0))]
            if len(result) + count * len(part) > LONGEST:
                raise ValueError("its lines are too long")
            result += count * part
    return result


def _no_number(word: str, line: int) -> ValueError:
    return ValueError(f"line {line}: {word!r} is no number of the form 1.5e3")
