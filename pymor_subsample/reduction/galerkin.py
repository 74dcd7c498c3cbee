"""Galerkin projection of a model, summand by summand, with DEIM for the nonlinear ones."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, LincombOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.functionals import ProjectionParameterFunctional

from ..operators.affine import Coefficient, Term, terms
from ..operators.timestepping import IMEXEulerTimeStepper
from ..sweep.kernels import SCHEMES
from .interpolation import Interpolation, can_restrict
from .product import inner_product
from .projection import is_cheap, project_operator, project_terms
from .rom import ReducedInstationaryModel
from .store import Span, Tests


class Galerkin:
    """Projects `model`, whose state errors are measured in `product`.

    Attributes
    ----------
    takes_mass
        Whether the ROM may have a mass that the model has not.
    interpolations, coefficients
        One of each for every nonlinear summand of the operator that has `restricted`.
    """

    def __init__(self, model: Model, product: Operator | None) -> None:
        _refuse_unsupported(model)
        self.model, self.product = model, None if product is None else inner_product(product, model.solution_space)
        self.instationary = isinstance(model, InstationaryModel)
        self._plain_mass = self.instationary and isinstance(model.mass, IdentityOperator)
        self.takes_mass = not self.instationary or SCHEMES.get(type(model.time_stepper), [0])[0] > 0
        self.mass_terms = terms(model.mass) if self.instationary else []
        self._exact: list[Term] = []
        self.coefficients: list[Coefficient] = []
        self.interpolations: list[Interpolation] = []
        for term in terms(model.operator):
            if term.operator.linear or is_cheap(term.operator) or not can_restrict(term.operator):
                self._exact.append(term)
            else:
                self.coefficients.append(term.coefficient)
                self.interpolations.append(Interpolation(term.operator))
        others = [model.rhs, model.output_functional] + ([model.mass, model.initial_data] if self.instationary else [])
        parts = self._exact + [term for op in others for term in terms(op)]
        if costly := sorted({part.operator.name for part in parts if not is_cheap(part.operator)}):
            warnings.warn(
                f"Every ROM solve will evaluate {', '.join(costly)} at full size, which is slow. Write parametric "
                "linear parts as a LincombOperator, and give nonlinear operators a `restricted` method.",
                RuntimeWarning,
                stacklevel=4,
            )

    def operator_terms(self, points: Sequence[int]) -> list[Term]:
        """The summands of the operator, the nonlinear ones interpolated in up to `points` points each."""
        triples = zip(self.coefficients, self.interpolations, points, strict=True)
        return self._exact + [Term(c, i.interpolant(size) if i.fitted else i.operator) for c, i, size in triples]

    def test_basis(self, basis: Span, tests: Tests | None) -> Span:
        """Without `tests` the same space, in a basis that leaves a model without mass so, as explicit steps ask."""
        if tests is not None:
            return Span(tests, basis.coordinates)
        if self._plain_mass and basis.store.product is not None and len(basis):
            gram = basis.vectors.gramian()
            scales = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
            return Span(basis.store, basis.coordinates @ (np.linalg.inv(gram / scales) / scales))
        return basis

    def operators(self, basis: Span, tests: Tests | None, points: Sequence[int]) -> dict[str, Any]:
        """The projected operators, by the names of the model's arguments."""
        model, test, product = self.model, self.test_basis(basis, tests), basis.store.product
        result = {
            "operator": project_terms(self.operator_terms(points), model.operator, test, basis),
            "rhs": project_operator(model.rhs, test, None),
            "output_functional": project_operator(model.output_functional, None, basis),
        }
        if self.instationary:
            massless = self._plain_mass and (tests is None or not self.takes_mass)
            result["mass"] = None if massless else project_terms(self.mass_terms, model.mass, test, basis)
            weighted = model.initial_data if product is None else product @ model.initial_data
            result["initial_data"] = project_operator(weighted, basis, None)
        return result

    def build(self, operators: dict[str, Any]) -> Model:
        """The ROM with these operators, without an estimator."""
        model = self.model
        if self.instationary:
            stepper = model.time_stepper
            stepper = stepper.with_(solver=None) if getattr(stepper, "solver", None) else stepper
            rom = ReducedInstationaryModel(model.T, time_stepper=stepper, num_values=model.num_values, **operators)
        else:
            rom = StationaryModel(**operators)
        if rom.parameters != model.parameters or rom.dim_input != model.dim_input:
            # A summand that projects to nothing must not take its parameters with it.
            wanted = dict(model.parameters) | ({"input": model.dim_input} if model.dim_input else {})
            zero = ZeroOperator(rom.rhs.range, rom.rhs.source)
            factors = [ProjectionParameterFunctional(name, size, 0) for name, size in wanted.items()]
            rom = rom.with_(rhs=LincombOperator([rom.rhs] + [zero] * len(factors), [1.0, *factors]))
        rom = rom.with_(name=f"{model.name}_reduced")
        rom.disable_logging()
        return rom


def _refuse_unsupported(model: Model) -> None:
    if not isinstance(model, StationaryModel | InstationaryModel):
        raise TypeError(
            "GoalOrientedReductor reduces a StationaryModel, an InstationaryModel or an LTIModel, "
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
