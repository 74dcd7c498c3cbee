"""From a matrix with one row per parameter to the indices of the rows that matter."""

from .gappy import GappyClusteringSelector, GappyEigenvectorSelector
from .interface import FullSelector, ParameterSelector
from .kdeim import KDEIMSelector
from .pivoting import DEIMSelector, QDEIMSelector, QRSelector

__all__ = [
    "DEIMSelector",
    "FullSelector",
    "GappyClusteringSelector",
    "GappyEigenvectorSelector",
    "KDEIMSelector",
    "ParameterSelector",
    "QDEIMSelector",
    "QRSelector",
]
