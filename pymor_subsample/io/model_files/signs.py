"""The check of a model file's signs."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymor.operators.interface import Operator

from ...operators.affine import terms
from ...parameters import FREQUENCY, ParameterSet
from ...sampling import Sampler
from ...sweep.coefficients import Batch


def check_signs(
    operator: Operator, mass: Operator | None, dynamic: bool, sampler: Sampler, other: str, path: Path
) -> None:
    """Diffusion, damping and cooling all put positive numbers on the diagonal of A in `M u' + A u = f`."""
    batch = Batch.of(ParameterSet(sampler.parameters, np.vstack(sampler.corners())))
    batch, times = replace(batch, values={FREQUENCY: np.zeros((1, 1))} | batch.values), np.zeros(1)

    def diagonal(op: Operator) -> np.ndarray | int:
        """With one column for the low and one for the high ends of the ranges."""
        parts = [(c, part.matrix.diagonal()) for c, part in terms(op) if hasattr(part, "matrix")]
        with np.errstate(all="ignore"):
            return sum(np.outer(d, np.broadcast_to(batch.evaluate(c, times)[0], 2)) for c, d in parts) if parts else 1

    product = (diagonal(operator) * np.conj(1 if mass is None else diagonal(mass)) * np.ones((1, 2))).real
    wrong, right = (product < 0).sum(axis=0), (product > 0).sum(axis=0)
    advice = "Set check_signs = false if it is meant"
    if (wrong > right).all():
        message = f'likely sign mistake: the diagonal of the operator has the sign that fits "{other}". {advice}'
        if dynamic:
            raise ValueError(message)
        warnings.warn(f"{path}: {message}", RuntimeWarning, stacklevel=4)
    elif wrong.any():
        message = f"possible sign mistake in a coefficient: up to {wrong.max()} diagonal entries of the operator"
        warnings.warn(f"{path}: {message} have the unstable sign. {advice}", RuntimeWarning, stacklevel=4)
