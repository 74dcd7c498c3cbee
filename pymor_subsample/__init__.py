"""Reduced-order models on pyMOR, built fast by training set subsampling, and checked before they are trusted."""

from .analysis import analyze, compare, snapshot_matrix
from .benchmark import Benchmark
from .greedy import (
    CoarseTolerance,
    FirstStage,
    GreedyResult,
    StableSelection,
    SubsampledGreedy,
    SwitchRule,
    subsampled_rb_greedy,
)
from .io.export import export
from .io.matrices import read_matrix
from .io.model_file import load_benchmark, load_model
from .io.tables import read_parameters
from .reductors import GoalOrientedReductor, HierarchicalEstimator, PrimalDualEstimator
from .sampling import Sampler
from .selectors import (
    DEIMSelector,
    FullSelector,
    GappyClusteringSelector,
    GappyEigenvectorSelector,
    KDEIMSelector,
    ParameterSelector,
    QDEIMSelector,
    QRSelector,
)
from .solvers import SparseLUSolver
from .table import Table
from .timestepping import IMEXEulerTimeStepper

__all__ = [
    "Benchmark",
    "CoarseTolerance",
    "DEIMSelector",
    "FirstStage",
    "FullSelector",
    "GappyClusteringSelector",
    "GappyEigenvectorSelector",
    "GoalOrientedReductor",
    "GreedyResult",
    "HierarchicalEstimator",
    "IMEXEulerTimeStepper",
    "KDEIMSelector",
    "ParameterSelector",
    "PrimalDualEstimator",
    "QDEIMSelector",
    "QRSelector",
    "Sampler",
    "SparseLUSolver",
    "StableSelection",
    "SubsampledGreedy",
    "SwitchRule",
    "Table",
    "analyze",
    "compare",
    "export",
    "load_benchmark",
    "load_model",
    "read_matrix",
    "read_parameters",
    "snapshot_matrix",
    "subsampled_rb_greedy",
]
