"""Whether a stationary problem can come close to singular."""

from __future__ import annotations

import numpy as np
from pymor.operators.interface import Operator

from ..operators.matrices import dense_matrix
from ..parameters import ParameterSet

POINTS = 12
SECTOR = 0.75 * np.pi


def can_resonate(reduced: Operator, points: ParameterSet) -> bool:
    """Whether the reduced operator's eigenvalues, at some outlying points, fill a sector of more than 135 degrees.

    Those of a diffusive problem stay on one side of zero. Those of a lightly damped one pass it closely.
    """
    if not reduced.source.dim:
        return False
    matrices = np.array([dense_matrix(reduced.assemble(mu)) for mu in points[points.outside_in(0)[:POINTS]]])
    angles = np.sort(np.angle(np.linalg.eigvals(np.nan_to_num(matrices))), axis=None)
    return bool(2 * np.pi - np.diff(angles, append=angles[0] + 2 * np.pi).max() > SECTOR)
