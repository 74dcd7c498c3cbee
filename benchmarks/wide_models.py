"""Models whose solutions change so much over the parameters that one basis for all is large.

Each function gives the model, its domain, the size of its training set, and `rtol`.
"""

import numpy as np
import scipy.sparse as sps
from pymor.basic import ExpressionParameterFunctional, NumpyMatrixOperator, StationaryModel

from pymor_subsample import PointwiseOperator, Sampler


class Square:
    """Finite differences on the unit square, with zero on its boundary."""

    def __init__(self, side):
        self.side, line = side, np.linspace(0, 1, side + 2)[1:-1]
        self.x, self.y = (axis.ravel() for axis in np.meshgrid(line, line, indexing="ij"))
        self.one = NumpyMatrixOperator(sps.eye_array(side**2, format="csc"))

    def along(self, axis, stencil, order):
        offsets = range(-1, len(stencil) - 1)
        line = sps.diags_array(stencil, offsets=offsets, shape=(self.side,) * 2) * (self.side + 1) ** order
        return sps.kron(*[line, sps.eye_array(self.side)][:: -1 if axis else 1], format="csc")

    def diffusion(self):
        return NumpyMatrixOperator(sum(self.along(axis, [-1.0, 2.0, -1.0], 2) for axis in (0, 1)))

    def wind(self, axis):
        return NumpyMatrixOperator(self.along(axis, [-1.0, 1.0], 1))

    def nearest(self, *places):
        """A row for each place, which picks the nearest node."""
        nodes = [np.argmin(np.hypot(self.x - x, self.y - y)) for x, y in places]
        return np.array([np.arange(len(self.x)) == node for node in nodes], dtype=float)


def room():
    """A loudspeaker and a microphone, over a wide band."""
    grid = Square(36)
    operator = grid.diffusion() * (1 + 0.005j) - grid.one * ExpressionParameterFunctional("k[0]**2", {"k": 1})
    source, sensor = len(grid.x) * grid.nearest((0.22, 0.3)).T, grid.nearest((0.78, 0.7))
    fom = StationaryModel(operator, NumpyMatrixOperator(source), NumpyMatrixOperator(sensor))
    return fom, Sampler({"k": (2, 40)}), 1500, 1e-4


def heater():
    """A small source anywhere on a cooled plate of unknown conductivity."""
    grid = Square(36)
    formula = "200 * exp(-250 * ((x - at[0])**2 + (y - at[1])**2))"
    source = PointwiseOperator(formula, data={"x": grid.x, "y": grid.y}, parameters={"at": 2})
    operator = grid.diffusion() * ExpressionParameterFunctional("k[0]", {"k": 1}) + grid.one * 40
    fom = StationaryModel(operator, source, NumpyMatrixOperator(grid.nearest((0.32, 0.14), (0.73, 0.4))))
    return fom, Sampler({"at": [(0.1, 0.9)] * 2, "k": (0.1, 1)}), 2000, 1e-3


def plume():
    """Smoke in a wind that turns by a right angle."""
    grid = Square(40)
    east, north = (ExpressionParameterFunctional(f"{name}(angle[0])", {"angle": 1}) for name in ("cos", "sin"))
    mixing = ExpressionParameterFunctional("mixing[0]", {"mixing": 1})
    operator = grid.diffusion() * mixing + grid.wind(0) * east + grid.wind(1) * north
    source = 100 * np.exp(-500 * np.hypot(grid.x - 0.15, grid.y - 0.15)[:, np.newaxis] ** 2)
    fom = StationaryModel(operator, NumpyMatrixOperator(source), NumpyMatrixOperator(grid.nearest((0.8, 0.76))))
    return fom, Sampler({"angle": (0, np.pi / 2), "mixing": (1e-4, 0.02)}), 1500, 1e-5
