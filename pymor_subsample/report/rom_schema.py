"""What a ROM file can hold. The names on the left are the format's; docs/rom-files.md describes it."""

from typing import Any

from pymor.algorithms import timestepping
from pymor.analyticalproblems import functions
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators import constructions
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters import functionals
from pymor.reductors import coercive, parabolic, residual

from ..estimators.frequency import FrequencyEstimator
from ..estimators.hierarchical_online import HierarchicalROMEstimator, ResidualSketch
from ..estimators.primal_dual_online import PrimalDualROMEstimator, Residual
from ..operators.harmonic import HarmonicModel
from ..operators.interpolated import FittedSampler, FormulaSampler, FunctionSampler, InterpolatedOperator
from ..operators.pointwise import PointwiseOperator
from ..operators.timestepping import IMEXEulerTimeStepper
from ..reduction.interpolation import Reaction
from ..reduction.rom import ReducedInstationaryModel, ReducedStationaryModel

_MODEL = "error_estimator name"
_STATIONARY = f"operator rhs output_functional products {_MODEL}"
_IN_TIME = f"T initial_data mass time_stepper num_values {_STATIONARY}"

#: For each type of record, its class, and the fields that are both attributes and arguments of that.
RECORDS: dict[str, tuple[Any, str]] = {
    "stationary": (StationaryModel, _STATIONARY),
    "stationary, fast": (ReducedStationaryModel, _STATIONARY),
    "instationary": (InstationaryModel, _IN_TIME),
    "instationary, fast": (ReducedInstationaryModel, _IN_TIME),
    "lti": (LTIModel, f"A B C D E sampling_time T initial_data time_stepper num_values {_MODEL}"),
    "second order": (SecondOrderModel, f"M E K B Cp Cv D sampling_time {_MODEL}"),
    "harmonic": (HarmonicModel, f"stiffness damping inertia rhs position_output velocity_output discrete {_MODEL}"),
    "implicit euler": (timestepping.ImplicitEulerTimeStepper, "nt"),
    "implicit midpoint": (timestepping.ImplicitMidpointTimeStepper, "nt"),
    "explicit euler": (timestepping.ExplicitEulerTimeStepper, "nt"),
    "imex euler": (IMEXEulerTimeStepper, "nt"),
    "discrete steps": (timestepping.DiscreteTimeStepper, ""),
    "matrix": (NumpyMatrixOperator, "matrix"),
    "identity": (constructions.IdentityOperator, "space"),
    "zero": (constructions.ZeroOperator, "range source"),
    "sum": (constructions.LincombOperator, "operators coefficients"),
    "composition": (constructions.ConcatenationOperator, "operators"),
    "adjoint": (constructions.AdjointOperator, "operator source_product range_product"),
    "input": (constructions.LinearInputOperator, "B"),
    "offset": (constructions.ConstantOperator, "value source"),
    "quadratic": (constructions.QuadraticFunctional, "operator"),
    "selection": (constructions.SelectionOperator, "operators parameter_functional boundaries"),
    "pointwise": (PointwiseOperator, "expression arguments spread data parameters"),
    "reaction": (Reaction, "size function slope"),
    "deim": (
        ProjectedEmpiricalInterpolatedOperator,
        "restricted_operator interpolation_matrix source_basis_dofs projected_collateral_basis triangular",
    ),
    "expansion": (InterpolatedOperator, "matrices weights sampler"),
    "function sampler": (FunctionSampler, "function points components"),
    "formula sampler": (FormulaSampler, "operator components"),
    "fitted sampler": (FittedSampler, "sizes centres values shape"),
    "component": (functionals.ProjectionParameterFunctional, "parameter size index"),
    "constant coefficient": (functionals.ConstantParameterFunctional, "constant_value"),
    "product of coefficients": (functionals.ProductParameterFunctional, "factors"),
    "sum of coefficients": (functionals.LincombParameterFunctional, "functionals coefficients"),
    "conjugate coefficient": (functionals.ConjugateParameterFunctional, "functional"),
    "min theta": (functionals.MinThetaParameterFunctional, "thetas mu_bar alpha_mu_bar"),
    "function": (functions.SymbolicExpressionFunction, "expression_obj dim_domain variable"),
    "constant function": (functions.ConstantFunction, "value dim_domain"),
    "sum of functions": (functions.LincombFunction, "functions coefficients"),
    "product of functions": (functions.ProductFunction, "functions"),
    "hierarchical": (HierarchicalROMEstimator, "fine sketch norm"),
    "sketch": (ResidualSketch, "operator rhs initial"),
    "primal-dual": (PrimalDualROMEstimator, "residual duals rho trained"),
    "primal-dual residual": (Residual, "rhs linear mass interpolant finer_interpolant"),
    "frequency": (FrequencyEstimator, "at_one_frequency frequencies"),
    "coercive": (
        coercive.CoerciveRBEstimator,
        "residual residual_range_dims coercivity_estimator projected_output_adjoint",
    ),
    "simple coercive": (
        coercive.SimpleCoerciveRBEstimator,
        "estimator_matrix coercivity_estimator output_estimator_matrices output_functional_coeffs",
    ),
    "parabolic": (
        parabolic.ParabolicRBEstimator,
        "residual residual_range_dims initial_residual initial_residual_range_dims coercivity_estimator "
        "projected_output_adjoint",
    ),
    "residual": (residual.ResidualOperator, "operator rhs"),
    "implicit euler residual": (residual.ImplicitEulerResidualOperator, "operator mass rhs dt"),
}
