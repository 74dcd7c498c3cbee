"""Numbers as Fortran and C programs write them."""

from __future__ import annotations

import re

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|(?<=\d)([-+]\d{3}))?", re.ASCII)


def read_number(word: str, line: int) -> float:
    """The exponent may have a D, or for three digits no letter at all: `0.15-100`."""
    if (match := _NUMBER.fullmatch(word)) is None or (match[3] and "." not in word):
        raise ValueError(f"line {line}: {word!r} is no number of the form 1.5e3")
    return float(f"{match[1]}e{match[2] or match[3] or 0}")
