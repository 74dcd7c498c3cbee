"""The toy function with which the paper motivates subsampling."""

import numpy as np


def toy_function(points: int = 50, samples: int = 40) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Snapshots of a function on [-1, 1]^2 with two parameters in [-0.4, 0.4].

    With a = pi (x1 + 1) / 2 and s = mu1 + mu2, the function is ::

        (1 + pi^2 / 4 (mu2 - mu1 - s x2)^2 sin(a)^2) / (1 + s cos(a))

    Parameters
    ----------
    points, samples
        Grid points per axis in space, and in the parameters.

    Returns
    -------
    snapshots
        The (samples^2, points^2) values, one row per parameter.
    parameters, locations
        The parameter of each row, and the location of each column.
    """
    locations, parameters = _square(1.0, points), _square(0.4, samples)
    (x1, x2), (mu1, mu2) = locations.T, parameters.T[:, :, None]
    angle, total = np.pi / 2 * (x1 + 1), mu1 + mu2
    numerator = 1 + (np.pi / 2 * (mu2 - mu1 - total * x2) * np.sin(angle)) ** 2
    return numerator / (1 + total * np.cos(angle)), parameters, locations


def _square(half_width: float, count: int) -> np.ndarray:
    axis = np.linspace(-half_width, half_width, count)
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
