"""What a ROM file can hold. The names in quotes are the format's; docs/rom-files.md describes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from pymor.algorithms import timestepping
from pymor.analyticalproblems import functions
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators import constructions
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters import functionals
from pymor.reductors import coercive, parabolic, residual

from ..estimators.hierarchical.hierarchical_online import HierarchicalROMEstimator, ResidualSketch
from ..estimators.primal_dual.primal_dual_online import PrimalDualROMEstimator, Residual
from ..estimators.transfer_function import FrequencyEstimator
from ..hyper.deim import Reaction
from ..io.schema import NUMBER, Array, Axes, Count, Rule, Spec, check
from ..operators.harmonic import HarmonicModel
from ..operators.interpolated import FittedSampler, FormulaSampler, FunctionSampler, InterpolatedOperator
from ..operators.pointwise import PointwiseOperator
from ..operators.timestepping import IMEXEulerTimeStepper
from ..projection.rom import ReducedInstationaryModel, ReducedStationaryModel

# Far above any ROM, whose matrices are dense, and whose states at all steps must fit into memory.
SIZE, STEPS = Count(10**6), Count(10**8)
CENTRES = 10_000  # of a fit, which is solved for when it is loaded


class Record(NamedTuple):
    """A type of record. Its fields are attributes and arguments of `kind`; without one, the reader knows the way."""

    kind: type | None
    fields: dict[str, Spec]


@dataclass(frozen=True)
class Of(Rule):
    """A record of one of the types in this group of `GROUPS`."""

    group: str

    def __str__(self) -> str:
        return f"a record of the kind {self.group!r}"

    def fits(self, value: Any) -> bool:
        return type(value) is dict and type(value.get("type")) is str and value["type"] in GROUPS[self.group]

    def check(self, value: dict[str, Any], where: str, axes: Axes) -> None:
        check(value, {"type": str} | RECORDS[value["type"]].fields, where, axes)


@dataclass(frozen=True)
class Items(Rule):
    """A record of this type, whose `items` are pairs of a name and a value."""

    rule: Spec
    type: str = "table"

    def __str__(self) -> str:
        return f"a record of the type {self.type!r}"

    def fits(self, value: Any) -> bool:
        return type(value) is dict and type(value.get("type")) is str and value["type"] == self.type

    def check(self, value: dict[str, Any], where: str, axes: Axes) -> None:
        check(value, {"type": str, "items": list}, where, axes)
        for i, item in enumerate(value["items"]):
            if type(item) is not list or len(item) != 2:
                raise ValueError(f"{where}.items[{i}] must be a pair")
            check({"name": item[0], "value": item[1]}, {"name": str, "value": self.rule}, f"{where}.items[{i}]", axes)


def _all(names: str, rule: Spec) -> dict[str, Spec]:
    return dict.fromkeys(names.split(), rule)


MODEL, OPERATOR, STEPPER, ESTIMATOR = Of("model"), Of("operator"), Of("time stepper"), Of("estimator")
FUNCTION, EXPRESSION, SPACE, VECTORS = Of("function"), Of("expression"), Of("space"), Of("vectors")
SCALAR: Spec = (NUMBER, Of("complex"))
FACTOR: Spec = (SCALAR, Of("coefficient"))
FACTORS: Spec = ([FACTOR], Array("_"))
MATRIX: Spec = (Array("_ _"), Of("sparse"))
OPTIONAL: Spec = (OPERATOR, None)

_MODEL: dict[str, Spec] = {"error_estimator": (ESTIMATOR, None), "name": (str, None)}
_STATIONARY = _all("operator rhs output_functional", OPERATOR) | {"products": (Items(OPERATOR), None)} | _MODEL
_GRID: dict[str, Spec] = {"T": NUMBER, "initial_data": OPERATOR, "time_stepper": STEPPER, "num_values": (STEPS, None)}
_IN_TIME = _GRID | {"mass": OPTIONAL} | _STATIONARY
_SYSTEM = _all("B D E", OPERATOR) | {"sampling_time": NUMBER} | _MODEL
_BOUND: dict[str, Spec] = {
    "residual": OPERATOR,
    "residual_range_dims": ([SIZE], None),
    "coercivity_estimator": (FACTOR, None),
    "projected_output_adjoint": OPTIONAL,
}

GROUPS: dict[str, dict[str, Record]] = {
    "model": {
        "stationary": Record(StationaryModel, _STATIONARY),
        "stationary, fast": Record(ReducedStationaryModel, _STATIONARY),
        "instationary": Record(InstationaryModel, _IN_TIME),
        "instationary, fast": Record(ReducedInstationaryModel, _IN_TIME),
        "lti": Record(LTIModel, _all("A C", OPERATOR) | _SYSTEM | {name: (rule, None) for name, rule in _GRID.items()}),
        "second order": Record(SecondOrderModel, _all("M K Cp Cv", OPERATOR) | _SYSTEM),
        "harmonic": Record(
            HarmonicModel,
            _all("stiffness damping rhs position_output", OPERATOR)
            | _all("inertia velocity_output", OPTIONAL)
            | {"discrete": bool}
            | _MODEL,
        ),
    },
    "time stepper": {
        "implicit euler": Record(timestepping.ImplicitEulerTimeStepper, {"nt": STEPS}),
        "implicit midpoint": Record(timestepping.ImplicitMidpointTimeStepper, {"nt": STEPS}),
        "explicit euler": Record(timestepping.ExplicitEulerTimeStepper, {"nt": STEPS}),
        "imex euler": Record(IMEXEulerTimeStepper, {"nt": STEPS}),
        "discrete steps": Record(timestepping.DiscreteTimeStepper, {}),
    },
    "operator": {
        "matrix": Record(NumpyMatrixOperator, {"matrix": Array("_ _")}),
        "identity": Record(constructions.IdentityOperator, {"space": SPACE}),
        "zero": Record(constructions.ZeroOperator, _all("range source", SPACE)),
        "sum": Record(constructions.LincombOperator, {"operators": [OPERATOR], "coefficients": FACTORS}),
        "composition": Record(constructions.ConcatenationOperator, {"operators": [OPERATOR]}),
        "adjoint": Record(
            constructions.AdjointOperator, {"operator": OPERATOR} | _all("source_product range_product", OPTIONAL)
        ),
        "input": Record(constructions.LinearInputOperator, {"B": OPERATOR}),
        "offset": Record(constructions.ConstantOperator, {"value": VECTORS, "source": SPACE}),
        "quadratic": Record(constructions.QuadraticFunctional, {"operator": OPERATOR}),
        "selection": Record(
            constructions.SelectionOperator,
            {"operators": [OPERATOR], "parameter_functional": Of("coefficient"), "boundaries": [NUMBER]},
        ),
        "pointwise": Record(
            PointwiseOperator,
            {
                "expression": str,  # for our own parser
                "arguments": Items(MATRIX),
                "spread": (MATRIX, None),
                "data": Items(Array("_ _")),
                "parameters": Items(SIZE),
            },
        ),
        "reaction": Record(Reaction, {"size": SIZE, "function": FUNCTION, "slope": (FUNCTION, None)}),
        "deim": Record(
            ProjectedEmpiricalInterpolatedOperator,
            _all("source_basis_dofs projected_collateral_basis", VECTORS)
            | {"restricted_operator": OPERATOR, "interpolation_matrix": Array("k k"), "triangular": bool},
        ),
        "expansion": Record(
            InterpolatedOperator, {"matrices": Array("q _ _"), "weights": Array("q _"), "sampler": Of("sampler")}
        ),
        "residual": Record(residual.ResidualOperator, {"operator": OPERATOR, "rhs": OPTIONAL}),
        "implicit euler residual": Record(
            residual.ImplicitEulerResidualOperator, _all("operator mass", OPERATOR) | {"rhs": OPTIONAL, "dt": NUMBER}
        ),
    },
    "sampler": {
        "function sampler": Record(
            FunctionSampler, {"function": FUNCTION, "points": Array("k _"), "components": Array("k", SIZE)}
        ),
        "formula sampler": Record(FormulaSampler, {"operator": OPERATOR, "components": Array("_", SIZE)}),
        "fitted sampler": Record(
            FittedSampler,
            {
                "sizes": Items(SIZE),
                "centres": Array(f"<={CENTRES} _"),
                "values": Array("_ _"),
                "shape": NUMBER,
                "normalised": bool,
            },
        ),
    },
    "coefficient": {
        "component": Record(functionals.ProjectionParameterFunctional, {"parameter": str, "size": SIZE, "index": SIZE}),
        "constant coefficient": Record(
            functionals.ConstantParameterFunctional, {"constant_value": (SCALAR, Array(None))}
        ),
        "product of coefficients": Record(functionals.ProductParameterFunctional, {"factors": FACTORS}),
        "sum of coefficients": Record(
            functionals.LincombParameterFunctional, _all("functionals coefficients", FACTORS)
        ),
        "conjugate coefficient": Record(functionals.ConjugateParameterFunctional, {"functional": Of("coefficient")}),
        "min theta": Record(
            functionals.MinThetaParameterFunctional,
            {"thetas": FACTORS, "mu_bar": Items((Array("_"), [NUMBER]), "values"), "alpha_mu_bar": NUMBER},
        ),
        "coefficient": Record(
            None, {"expression": EXPRESSION, "sizes": Items(SIZE), "derivatives": Items([EXPRESSION])}
        ),
    },
    "function": {
        "function": Record(
            functions.SymbolicExpressionFunction, {"expression_obj": EXPRESSION, "dim_domain": SIZE, "variable": str}
        ),
        "constant function": Record(functions.ConstantFunction, {"value": (Array(None), SCALAR), "dim_domain": SIZE}),
        "sum of functions": Record(functions.LincombFunction, {"functions": [FUNCTION], "coefficients": FACTORS}),
        "product of functions": Record(functions.ProductFunction, {"functions": [FUNCTION]}),
    },
    "estimator": {
        "hierarchical": Record(
            HierarchicalROMEstimator,
            {"fine": (MODEL, None), "sketch": (Of("sketch"), None), "norm": (Array("k k"), None)},
        ),
        "primal-dual": Record(
            PrimalDualROMEstimator,
            {"residual": Of("residual"), "duals": [[MODEL]], "rho": NUMBER, "dt": (NUMBER, None), "trained": bool},
        ),
        "frequency": Record(FrequencyEstimator, {"at_one_frequency": ESTIMATOR, "frequencies": (Array("_"), None)}),
        "coercive": Record(coercive.CoerciveRBEstimator, _BOUND),
        "simple coercive": Record(
            coercive.SimpleCoerciveRBEstimator,
            {
                "estimator_matrix": OPERATOR,
                "coercivity_estimator": (FACTOR, None),
                "output_estimator_matrices": ([Array("k k")], None),
                "output_functional_coeffs": (FACTORS, None),
            },
        ),
        "parabolic": Record(
            parabolic.ParabolicRBEstimator,
            _BOUND | {"initial_residual": OPERATOR, "initial_residual_range_dims": ([SIZE], None)},
        ),
    },
    "sketch": {"sketch": Record(ResidualSketch, _all("operator rhs", OPERATOR) | {"initial": OPTIONAL})},
    "residual": {
        "primal-dual residual": Record(
            Residual, _all("rhs linear", OPERATOR) | _all("mass interpolant finer_interpolant", OPTIONAL)
        )
    },
    "complex": {"complex": Record(None, _all("real imag", NUMBER))},
    "sparse": {
        "sparse": Record(None, _all("rows columns", Array("k", SIZE)) | {"values": Array("k"), "shape": [SIZE]})
    },
    "space": {"space": Record(None, {"size": SIZE})},
    "vectors": {"vectors": Record(None, {"columns": Array("_ _")})},
    "expression": {"expression": Record(None, {"tree": list})},
}
RANGE: Spec = (Items(Array("4 _")), None)
RECORDS = {name: record for group in GROUPS.values() for name, record in group.items()}
