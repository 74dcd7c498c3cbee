"""Reduced-order models on pyMOR, built fast by training set subsampling, and checked before they are trusted."""

from ._tools.table import Table
from .estimators.certified.certified_offline import CertifiedEstimator
from .estimators.estimator import Estimator, OfflineData
from .estimators.hierarchical.hierarchical_offline import HierarchicalEstimator
from .estimators.primal_dual.primal_dual_offline import PrimalDualEstimator
from .greedy.algorithm import SubsampledGreedy
from .greedy.dropin import subsampled_rb_greedy
from .greedy.result import GreedyResult
from .greedy.switch import CoarseTolerance, FirstStage, StableSelection, SwitchRule
from .io.matrices.matrix_files import read_matrix
from .io.model_files.benchmark import Benchmark
from .io.model_files.model_file import load_benchmark, load_model
from .io.tables.table_files import read_parameters
from .online.evaluation import evaluate
from .online.rom_file import load_rom, save_rom
from .operators.pointwise import PointwiseOperator
from .operators.quadrature import quadrature
from .operators.solvers import SparseLUSolver
from .operators.timestepping import IMEXEulerTimeStepper
from .reductors.goal_oriented import GoalOrientedReductor
from .report.analysis import analyze, compare, snapshot_matrix
from .report.export import export
from .sampling import Sampler
from .selectors.gappy import GappyClusteringSelector, GappyEigenvectorSelector
from .selectors.interface import FullSelector, ParameterSelector
from .selectors.kdeim import KDEIMSelector
from .selectors.pivoting import DEIMSelector, QDEIMSelector, QRSelector

__all__ = [
    "Benchmark",
    "CertifiedEstimator",
    "CoarseTolerance",
    "DEIMSelector",
    "Estimator",
    "FirstStage",
    "FullSelector",
    "GappyClusteringSelector",
    "GappyEigenvectorSelector",
    "GoalOrientedReductor",
    "GreedyResult",
    "HierarchicalEstimator",
    "IMEXEulerTimeStepper",
    "KDEIMSelector",
    "OfflineData",
    "ParameterSelector",
    "PointwiseOperator",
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
    "evaluate",
    "export",
    "load_benchmark",
    "load_model",
    "load_rom",
    "quadrature",
    "read_matrix",
    "read_parameters",
    "save_rom",
    "snapshot_matrix",
    "subsampled_rb_greedy",
]
