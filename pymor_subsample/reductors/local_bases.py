"""The reductor of a ROM in pieces."""

from collections.abc import Sequence
from functools import cached_property

from pymor.models.interface import Model
from pymor.vectorarrays.constructions import cat_arrays
from pymor.vectorarrays.interface import VectorArray

from .goal_oriented import GoalOrientedReductor


class PiecewiseReductor:
    """Reconstructs the states of `rom`, whose pieces the `reductors` have made.

    Attributes
    ----------
    whole
        The reductor that holds the FOM solves of all. A further run goes on with that one.
    """

    def __init__(self, rom: Model, reductors: Sequence[GoalOrientedReductor]) -> None:
        self._rom, self._reductors = rom, reductors
        self.whole = reductors[0].whole or reductors[0]
        self.fom, self.products = self.whole.fom, self.whole.products

    @cached_property
    def bases(self) -> dict[str, VectorArray]:
        """The bases of all pieces in a row. Together they are not orthogonal."""
        pairs = zip(self._reductors, self._rom.pieces, strict=True)
        return {"RB": cat_arrays([reductor.bases["RB"][: piece.order] for reductor, piece in pairs])}

    def reduce(self) -> Model:
        return self._rom

    def reconstruct(self, u: VectorArray) -> VectorArray:
        return self.bases["RB"].lincomb(u.to_numpy())
