"""Whether a stationary problem can come close to singular."""

from contextlib import suppress

import numpy as np
from pymor.operators.interface import Operator

from ...parameters import ParameterSet
from ...sweep.operators import matrices_at

POINTS = 12  # each costs an eigendecomposition, and the outlying ones show the extremes
SECTOR = 0.75 * np.pi  # wider than advection makes it, narrower than light damping


def can_resonate(reduced: Operator, points: ParameterSet) -> bool:
    """Whether the reduced operator's eigenvalues, at some outlying points, fill a sector of more than 135 degrees.

    Those of a diffusive problem stay on one side of zero. Those of a lightly damped one pass it closely.
    """
    if not reduced.source.dim:
        return False
    matrices = np.nan_to_num(matrices_at(reduced, points[points.outside_in(0)[:POINTS]]))
    with suppress(np.linalg.LinAlgError):  # far cheaper, and enough to clear most diffusive problems
        adjoints = matrices.conj().transpose(0, 2, 1)
        np.linalg.cholesky(matrices + adjoints + 0.5j * (matrices - adjoints))
        np.linalg.cholesky(matrices + adjoints - 0.5j * (matrices - adjoints))
        return False
    angles = np.sort(np.angle(np.linalg.eigvals(matrices)), axis=None)
    return bool(2 * np.pi - np.diff(angles, append=angles[0] + 2 * np.pi).max() > SECTOR)
