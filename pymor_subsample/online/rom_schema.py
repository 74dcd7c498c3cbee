"""What a ROM file can hold. The names in quotes are the format's; docs/rom-files.md describes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from pymor.algorithms import timestepping
from pymor.analyticalproblems import functions as fn
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators import constructions as ops
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters import functionals as pf
from pymor.reductors import coercive, parabolic, residual

from ..estimators.certified.bounds import Norm, Part
from ..estimators.certified.certified_online import CertifiedROMEstimator
from ..estimators.certified.constraints import CoercivityBound
from ..estimators.hierarchical.hierarchical_online import HierarchicalROMEstimator, ResidualSketch
from ..estimators.primal_dual.primal_dual_online import PrimalDualROMEstimator, Residual
from ..estimators.transfer_function import FrequencyEstimator
from ..hyper.deim import Reaction
from ..io.schema import NUMBER, Array, Axes, Choice, Count, Rule, Spec, check
from ..local_models import PiecewiseModel
from ..operators.coefficient_strings import FormulaCoefficient
from ..operators.guesses import STARTS, Guesses
from ..operators.harmonic import AtFrequency, HarmonicModel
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

    def fits(self, value: object) -> bool:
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

    def fits(self, value: object) -> bool:
        return type(value) is dict and type(value.get("type")) is str and value["type"] == self.type

    def check(self, value: dict[str, Any], where: str, axes: Axes) -> None:
        check(value, {"type": str, "items": list}, where, axes)
        for i, item in enumerate(value["items"]):
            if type(item) is not list or len(item) != 2:
                raise ValueError(f"{where}.items[{i}] must be a pair")
            check({"name": item[0], "value": item[1]}, {"name": str, "value": self.rule}, f"{where}.items[{i}]", axes)


def _all(names: str, rule: Spec) -> dict[str, Spec]:
    return dict.fromkeys(names.split(), rule)


def _record(kind: type | None, needed: str = "", optional: str = "", /, **fields: Spec) -> Record:
    """The fields that hold an operator, and those that may hold one, are given by their names."""
    return Record(kind, _all(needed, OPERATOR) | _all(optional, (OPERATOR, None)) | fields)


MODEL, OPERATOR, STEPPER, ESTIMATOR = Of("model"), Of("operator"), Of("time stepper"), Of("estimator")
FUNCTION, EXPRESSION, SPACE, VECTORS = Of("function"), Of("expression"), Of("space"), Of("vectors")
SCALAR: Spec = (NUMBER, Of("complex"))
FACTOR: Spec = (SCALAR, Of("coefficient"))
FACTORS: Spec = ([FACTOR], Array("_"))
TABLE, SQUARE, INDICES = Array("_ _"), Array("k k"), Array("k", SIZE)
VALUES = Items((Array("_"), [NUMBER]), "values")
MATRIX: Spec = (TABLE, Of("sparse"))
SIZES: Spec = ([SIZE], None)
BASIS: Spec = ({"vectors": Array("U R"), "labels": (Array("<=U 2"), None)}, None)
RANGE: Spec = (Items(Array("4 _")), None)

_MODEL: dict[str, Spec] = {"error_estimator": (ESTIMATOR, None), "name": (str, None)}
_GRID: dict[str, Spec] = {"T": NUMBER, "initial_data": OPERATOR, "time_stepper": STEPPER, "num_values": (STEPS, None)}
_STATIONARY = _record(None, "operator rhs output_functional", products=(Items(OPERATOR), None)).fields | _MODEL
_IN_TIME = _record(None, "", "mass").fields | _GRID | _STATIONARY
_SYSTEM = _record(None, "B D E", sampling_time=NUMBER).fields | _MODEL
_HARMONIC = _record(None, "stiffness damping rhs position_output", "inertia velocity_output", discrete=bool).fields
_BOUND = _record(None, "residual", "projected_output_adjoint", residual_range_dims=SIZES).fields
_COERCIVITY: dict[str, Spec] = {"coercivity_estimator": (FACTOR, None)}
_PARABOLIC = _record(None, "initial_residual", initial_residual_range_dims=SIZES).fields
_GRAM: dict[str, Spec] = {"output_estimator_matrices": ([SQUARE], None), "output_functional_coeffs": (FACTORS, None)}
_DEIM = _record(None, "restricted_operator", interpolation_matrix=SQUARE, triangular=bool).fields
_FORMULA = _record(None, expression=str, parameters=Items(SIZE), data=Items(TABLE)).fields  # for our own parser
_POINTS: dict[str, Spec] = {"arguments": Items(MATRIX), "spread": (MATRIX, None), "offsets": Items(TABLE)}
_GUESSES = _record(None, sizes=Items(SIZE), centres=Array("k _"), states=Array("_ k"), first=Choice(STARTS)).fields
_FIT = _record(None, sizes=Items(SIZE), centres=Array(f"<={CENTRES} _"), values=TABLE).fields
_COEFFICIENT = Of("coefficient")
_STACKS = _all("reduced primal dual", Array("q _ _"))
_CONSTRAINTS = _record(None, signs=Array("q"), box=Array("2 q"), constraints=Array("c q"), constants=Array("c")).fields


GROUPS: dict[str, dict[str, Record]] = {
    "model": {
        "stationary": Record(StationaryModel, _STATIONARY),
        "stationary, fast": Record(ReducedStationaryModel, _STATIONARY),
        "instationary": Record(InstationaryModel, _IN_TIME),
        "instationary, fast": Record(ReducedInstationaryModel, _IN_TIME),
        "lti": Record(LTIModel, _all("A C", OPERATOR) | _SYSTEM | {name: (rule, None) for name, rule in _GRID.items()}),
        "second order": Record(SecondOrderModel, _all("M K Cp Cv", OPERATOR) | _SYSTEM),
        "pieces": _record(
            PiecewiseModel, pieces=[MODEL], boxes=Array("_ 2 _"), frequencies=(Array("_"), None), name=(str, None)
        ),
        "harmonic": Record(HarmonicModel, _HARMONIC | _MODEL),
    },
    "time stepper": {
        "implicit euler": _record(timestepping.ImplicitEulerTimeStepper, nt=STEPS),
        "implicit midpoint": _record(timestepping.ImplicitMidpointTimeStepper, nt=STEPS),
        "explicit euler": _record(timestepping.ExplicitEulerTimeStepper, nt=STEPS),
        "imex euler": _record(IMEXEulerTimeStepper, nt=STEPS),
        "discrete steps": _record(timestepping.DiscreteTimeStepper),
    },
    "operator": {
        "matrix": _record(NumpyMatrixOperator, matrix=TABLE),
        "identity": _record(ops.IdentityOperator, space=SPACE),
        "zero": _record(ops.ZeroOperator, range=SPACE, source=SPACE),
        "sum": _record(ops.LincombOperator, operators=[OPERATOR], coefficients=FACTORS),
        "composition": _record(ops.ConcatenationOperator, operators=[OPERATOR]),
        "adjoint": _record(ops.AdjointOperator, "operator", "source_product range_product"),
        "input": _record(ops.LinearInputOperator, "B"),
        "offset": _record(ops.ConstantOperator, value=VECTORS, source=SPACE),
        "quadratic": _record(ops.QuadraticFunctional, "operator"),
        "selection": _record(
            ops.SelectionOperator, operators=[OPERATOR], parameter_functional=_COEFFICIENT, boundaries=[NUMBER]
        ),
        "pointwise": Record(PointwiseOperator, _FORMULA | _POINTS),
        "with guesses": _record(None, "operator", guesses=Of("guesses")),
        "reaction": _record(Reaction, size=SIZE, function=FUNCTION, slope=(FUNCTION, None)),
        "deim": Record(
            ProjectedEmpiricalInterpolatedOperator,
            _DEIM | _all("source_basis_dofs projected_collateral_basis", VECTORS),
        ),
        "expansion": _record(
            InterpolatedOperator, matrices=Array("q _ _"), weights=Array("q _"), sampler=Of("sampler")
        ),
        "residual": _record(residual.ResidualOperator, "operator", "rhs"),
        "implicit euler residual": _record(residual.ImplicitEulerResidualOperator, "operator mass", "rhs", dt=NUMBER),
    },
    "sampler": {
        "function sampler": _record(FunctionSampler, function=FUNCTION, points=Array("k _"), components=INDICES),
        "formula sampler": _record(FormulaSampler, "operator", components=INDICES),
        "fitted sampler": Record(FittedSampler, _FIT | {"shape": NUMBER, "normalised": bool}),
    },
    "coefficient": {
        "component": _record(pf.ProjectionParameterFunctional, parameter=str, size=SIZE, index=SIZE),
        "constant coefficient": _record(pf.ConstantParameterFunctional, constant_value=(SCALAR, Array(None))),
        "product of coefficients": _record(pf.ProductParameterFunctional, factors=FACTORS),
        "sum of coefficients": _record(pf.LincombParameterFunctional, functionals=FACTORS, coefficients=FACTORS),
        "conjugate coefficient": _record(pf.ConjugateParameterFunctional, functional=_COEFFICIENT),
        "min theta": _record(pf.MinThetaParameterFunctional, thetas=FACTORS, mu_bar=VALUES, alpha_mu_bar=NUMBER),
        "formula": _record(FormulaCoefficient, expression=str, sizes=Items(SIZE)),  # for our own parser
        "at frequency": _record(AtFrequency, coefficient=_COEFFICIENT, discrete=bool),
        "coefficient": _record(None, expression=EXPRESSION, sizes=Items(SIZE), derivatives=Items([EXPRESSION])),
    },
    "function": {
        "function": _record(fn.SymbolicExpressionFunction, expression_obj=EXPRESSION, dim_domain=SIZE, variable=str),
        "constant function": _record(fn.ConstantFunction, value=(Array(None), SCALAR), dim_domain=SIZE),
        "sum of functions": _record(fn.LincombFunction, functions=[FUNCTION], coefficients=FACTORS),
        "product of functions": _record(fn.ProductFunction, functions=[FUNCTION]),
    },
    "estimator": {
        "hierarchical": _record(
            HierarchicalROMEstimator, fine=(MODEL, None), sketch=(Of("sketch"), None), norm=(SQUARE, None)
        ),
        "primal-dual": _record(
            PrimalDualROMEstimator,
            residual=Of("residual"),
            duals=[[MODEL]],
            rho=NUMBER,
            dt=(NUMBER, None),
            trained=bool,
        ),
        "certified": _record(
            CertifiedROMEstimator,
            equation=Items((Of("certified part"), None)),
            stability=(Of("coercivity"), FACTOR),
            norm=(Of("norm"), None),
            shift=NUMBER,
            mass_signs=(Array("_"), None),
            distance=(TABLE, None),
        ),
        "frequency": _record(FrequencyEstimator, at_one_frequency=ESTIMATOR, frequencies=(Array("_"), None)),
        "coercive": Record(coercive.CoerciveRBEstimator, _BOUND | _COERCIVITY),
        "simple coercive": Record(
            coercive.SimpleCoerciveRBEstimator, _GRAM | _COERCIVITY | {"estimator_matrix": OPERATOR}
        ),
        "parabolic": Record(parabolic.ParabolicRBEstimator, _BOUND | _COERCIVITY | _PARABOLIC),
    },
    "guesses": {"guesses": Record(Guesses, _GUESSES)},
    "sketch": {"sketch": _record(ResidualSketch, "operator rhs", "initial")},
    "residual": {"primal-dual residual": _record(Residual, "rhs linear", "mass interpolant finer_interpolant")},
    "certified part": {"certified part": Record(Part, _STACKS | {"coefficients": [FACTOR], "sizes": Array("3 q")})},
    "coercivity": {"coercivity": Record(CoercivityBound, _CONSTRAINTS | {"coefficients": [FACTOR]})},
    "norm": {"norm": Record(Norm, _all("accuracy scaled least mass", NUMBER) | {"roughness": Array("_")})},
    "complex": {"complex": _record(None, real=NUMBER, imag=NUMBER)},
    "sparse": {"sparse": _record(None, values=Array("k"), rows=INDICES, columns=INDICES, shape=[SIZE])},
    "space": {"space": _record(None, size=SIZE)},
    "vectors": {"vectors": _record(None, columns=TABLE)},
    "expression": {"expression": _record(None, tree=list)},
}
RECORDS = {name: record for group in GROUPS.values() for name, record in group.items()}
