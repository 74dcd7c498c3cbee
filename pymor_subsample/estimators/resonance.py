"""Whether a stationary problem can come close to singular."""

from __future__ import annotations

import numpy as np
from pymor.operators.interface import Operator

from ..operators.matrices import dense_matrix
from ..parameters import ParameterSet
from ..reduction.projection import project_operator
from ..reduction.store import Span, Store, Tests

SAMPLES = 12
SECTOR = 0.75 * np.pi


def can_resonate(operator: Operator, basis: Span, tests: Store | Tests, points: ParameterSet) -> bool:
    """Whether the reduced operator's eigenvalues, at some outlying points, fill a sector of more than 135 degrees.

    Those of a diffusive problem stay on one side of zero. Those of a lightly damped one pass it closely.
    """
    if not operator.linear or not len(basis):
        return False
    reduced = project_operator(operator, Span(tests, basis.coordinates), basis)
    matrices = np.array([dense_matrix(reduced.assemble(mu)) for mu in points[points.outside_in(0)[:SAMPLES]]])
    angles = np.sort(np.angle(np.linalg.eigvals(np.nan_to_num(matrices))), axis=None)
    return bool(2 * np.pi - np.diff(angles, append=angles[0] + 2 * np.pi).max() > SECTOR)
