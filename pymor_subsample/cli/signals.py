"""The flag `--input`."""

from itertools import accumulate

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..inputs import Input, Signal
from ..io.tables.curves import is_file_name, read_input
from ..operators.coefficient_strings import FormulaCoefficient
from ..operators.formula import parse, spell


class Formulas(Signal):
    """An input with a formula in `t` for each component."""

    def __init__(self, expressions: list[str]) -> None:
        self.expressions, self.shape_range = expressions, (len(expressions),)
        self._formulas = [FormulaCoefficient(text, {"t": 1}) for text in expressions]

    def evaluate(self, x: np.ndarray, mu: Mu | None = None) -> np.ndarray:
        times = np.asarray(x, dtype=float)
        return np.stack([np.broadcast_to(f.on_arrays({"t": times}), times.shape[:-1]) for f in self._formulas], axis=-1)


def input_from(text: str, model: Model) -> Input:
    """A table file, or a formula for each input, with commas between them."""
    if is_file_name(text):
        return read_input(text)
    text = text.strip().removeprefix("[").removesuffix("]") if text.lstrip().startswith("[") else text
    depths = accumulate((character in "([") - (character in ")]") for character in text)
    parts = "".join("\0" if (c, depth) == (",", 0) else c for c, depth in zip(text, depths, strict=True)).split("\0")
    if len(parts) != model.dim_input:
        raise ValueError(f"--input has {len(parts)} formulas, but the ROM has {model.dim_input} inputs")
    return Formulas([spell(parse(part, {"t": 1}, "input")) for part in parts])
