"""Galerkin projection of a model, summand by summand, with DEIM for the nonlinear ones."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.functionals import ProjectionParameterFunctional

from ..basis.product import inner_product
from ..basis.projecting import Basis, project_terms
from ..basis.store import LeftBasis, Span
from ..hyper.summands import Summands
from ..operators.affine import Term, sum_of, summed, terms
from ..operators.harmonic import OUTPUTS, PENCIL, HarmonicModel, polynomial
from ..operators.timestepping import SCHEMES, IMEXEulerTimeStepper, is_implicit, without_solver
from .rom import ReducedInstationaryModel, ReducedStationaryModel


class Galerkin:
    """Projects `model`, whose state errors are measured in `product`.

    Attributes
    ----------
    real
        Whether the basis must be real though the solutions are not.
    takes_mass
        Whether the ROM may have a mass that the model has not.
    """

    def __init__(self, model: Model, product: Operator | None) -> None:
        _refuse_unsupported(model)
        self.model, self.product = model, None if product is None else inner_product(product, model.solution_space)
        self.instationary = isinstance(model, InstationaryModel)
        self._plain_mass = self.instationary and isinstance(model.mass, IdentityOperator)
        self.takes_mass = not self.instationary or is_implicit(model.time_stepper)
        self.summands = Summands(model)
        self._weighted_data: dict[Operator, list[Term]] = {}
        self.real = isinstance(model, HarmonicModel) and self.summands.are_real()

    def part(self) -> Self:
        """For a part of the domain."""
        part = copy(self)
        part.summands = self.summands.part()
        return part

    def test_basis(self, basis: Span, tests: LeftBasis | None) -> Span:
        """Without `tests` the same space, in a basis that leaves a model without mass so, as explicit steps ask."""
        if tests is not None:
            return Span(tests, basis.coordinates)
        if self._plain_mass and basis.store.product is not None and len(basis):
            gram = basis.vectors.gramian()
            scales = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
            return Span(basis.store, basis.coordinates @ (np.linalg.inv(gram / scales) / scales))
        return basis

    def operators(
        self, basis: Span, tests: LeftBasis | None, points: Sequence[int], richer: bool = False
    ) -> dict[str, Operator]:
        """The projected operators, by the names of the model's arguments."""
        test = self.test_basis(basis, tests)
        sides: dict[str, tuple[Basis, Basis]] = dict.fromkeys(("operator", *PENCIL), (test, basis))
        sides |= {"rhs": (test, None)} | dict.fromkeys(("output_functional", *OUTPUTS), (None, basis))
        if not (self._plain_mass and (tests is None or not self.takes_mass)):
            sides["mass"] = test, basis
        roles = [role for role in self.summands.roles if role in sides]
        result = {role: self.project(role, *sides[role], points, richer) for role in roles}
        if self.instationary:
            result["initial_data"] = self.initial_data(basis.store.product, basis, richer)
        return result

    def project(self, role: str, test: Basis, basis: Basis, points: Sequence[int], richer: bool) -> Operator:
        if role == "operator" and isinstance(self.model, HarmonicModel):
            parts = [self.project(part, test, basis, points, richer) for part in PENCIL if part in self.summands.roles]
            return polynomial(parts, self.model.discrete)
        return project_terms(self.summands.terms(role, points, richer), getattr(self.model, role), test, basis)

    def initial_data(self, weight: Operator | None, test: Span, richer: bool) -> Operator:
        """`weight @ initial_data`, tested."""
        data = self.model.initial_data
        if weight is None:
            return self.project("initial_data", test, None, (), richer)
        if all(term.affine for term in terms(data)) or not all(term.affine for term in terms(weight)):
            if weight not in self._weighted_data:  # the store remembers operators, so they must stay the same
                self._weighted_data[weight] = terms(weight @ data)
            return project_terms(self._weighted_data[weight], data, test, None)
        tests = [(c, op.apply_adjoint(test.vectors)) for c, op in terms(weight)]
        return summed([Term(c, self.project("initial_data", vectors, None, (), richer)) for c, vectors in tests])

    def build(self, operators: dict[str, Operator]) -> Model:
        """The ROM with these operators, without an estimator."""
        model = self.model
        if self.instationary:
            stepper = without_solver(model.time_stepper)
            rom = ReducedInstationaryModel(model.T, time_stepper=stepper, num_values=model.num_values, **operators)
        elif isinstance(model, HarmonicModel):
            rom = HarmonicModel(discrete=model.discrete, **operators)
        else:
            rom = (StationaryModel if operators["operator"].linear else ReducedStationaryModel)(**operators)
        if rom.parameters != model.parameters or rom.dim_input != model.dim_input:
            # A summand that projects to nothing must not take its parameters with it.
            wanted = dict(model.parameters) | ({"input": model.dim_input} if model.dim_input else {})
            zero = ZeroOperator(rom.rhs.range, rom.rhs.source)
            factors = [ProjectionParameterFunctional(name, size, 0) for name, size in wanted.items()]
            rom = rom.with_(rhs=sum_of([rom.rhs] + [zero] * len(factors), [1.0, *factors]))
        rom = rom.with_(name=f"{model.name}_reduced")
        rom.disable_logging()
        return rom


def _refuse_unsupported(model: Model) -> None:
    if not isinstance(model, StationaryModel | InstationaryModel):
        raise TypeError(
            "GoalOrientedReductor reduces a StationaryModel, an InstationaryModel, an LTIModel or a SecondOrderModel, "
            f"not a {type(model).__name__}; bring a reductor for it"
        )
    space = model.solution_space
    if model.operator.range != space:
        raise ValueError("Galerkin projection needs an operator whose range is its source")
    if isinstance(model, InstationaryModel):
        stepper = type(model.time_stepper)
        if "t" in model.output_functional.parameters:
            raise ValueError("pyMOR cannot evaluate an output functional that depends on the time t")
        if stepper is ExplicitEulerTimeStepper and not isinstance(model.mass, IdentityOperator):
            raise ValueError("ExplicitEulerTimeStepper takes no mass; use IMEXEulerTimeStepper")
        if stepper in SCHEMES and stepper is not IMEXEulerTimeStepper and model.mass.parametric:
            raise ValueError(f"{stepper.__name__} refuses a parametric mass; use IMEXEulerTimeStepper")
        if stepper is ImplicitMidpointTimeStepper and not model.operator.linear:
            raise ValueError("ImplicitMidpointTimeStepper refuses a nonlinear operator")
