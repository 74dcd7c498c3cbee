"""NumPy copies of list and block vector arrays, on which block operations are many times faster."""

from contextlib import suppress

import numpy as np
from pymor.operators.constructions import NumpyConversionOperator
from pymor.operators.interface import Operator
from pymor.vectorarrays.block import BlockVectorSpace
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.list import ListVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace


class NumpyConversion:
    """Converts between `space` and `inner`: a NumPy space if the vectors allow that, and otherwise `space` itself."""

    def __init__(self, space: VectorSpace) -> None:
        self.space = self.inner = space
        if isinstance(space, ListVectorSpace | BlockVectorSpace):
            with suppress(NotImplementedError):
                ones = space.from_numpy(np.ones((space.dim, 1))) if space.zeros().to_numpy().size == space.dim else None
                if ones is not None and ones.norm2()[0] == space.dim:  # not so if they are spread over processes
                    self.inner = NumpyVectorSpace(space.dim)

    def pack(self, U: VectorArray) -> VectorArray:
        return U if self.inner is self.space else self.inner.make_array(np.asfortranarray(U.to_numpy()))

    def unpack(self, U: VectorArray) -> VectorArray:
        return U if self.inner is self.space else self.space.from_numpy(U.to_numpy(), ensure_copy=True)

    def operator(self, op: Operator | None) -> Operator | None:
        """An operator on `space`, acting on `inner`."""
        if op is None or self.inner is self.space:
            return op
        return NumpyConversionOperator(self.space, "to_numpy") @ op @ NumpyConversionOperator(self.space, "from_numpy")
