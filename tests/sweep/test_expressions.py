"""Generated coefficients and inputs: the batched path gives what pyMOR gives."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pymor.algorithms import timestepping
from pymor.basic import ExpressionFunction, GenericFunction, InstationaryModel, NumpyMatrixOperator, Parameters
from pymor.operators.constructions import LinearInputOperator

import pymor_subsample as ps
import zoo
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.projection.rom import ReducedInstationaryModel
from pymor_subsample.sweep.coefficients import Batch

TIMES = np.linspace(0, 1, 5)
# The first and the last point are alike, so that no spot check could tell.
POINTS = ParameterSet(Parameters(k=2), np.array([[1, 1], [0.3, -0.7], [-0.2, 0.1], [0.5, 0.9], [1, 1]]))


def expressions(*leaves):
    def grow(part):
        functions = st.sampled_from(["sin", "abs", "tanh", "sign", "-", "max", "min", "sum", "prod", "norm"])
        return st.one_of(
            st.builds("{}({} * 1.)".format, functions, part),
            st.builds("({} * 1. {} {})".format, part, st.sampled_from(["+", "-", "*", "<", ">="]), part),
            st.builds("{}([{} * 1., {}] * {})".format, st.sampled_from(["max", "sum", "norm"]), part, part, part),
            st.builds("[{}, {}][1]".format, part, part),
            st.builds("({})**2".format, part),
        )

    return st.recursive(st.sampled_from([*leaves, "0.4", "2", "pi"]), grow, max_leaves=6)


@settings(max_examples=300)
@given(expressions("k[0]", "k[1]", "t[0]", "min(k)", "norm(k - t[0])"))
def test_coefficients(text):
    functional = zoo.theta(text, k=2, t=1)
    expected = np.array([[functional(mu.at_time(t)) for mu in POINTS] for t in TIMES], dtype=float)
    assert np.allclose(Batch.of(POINTS).evaluate(functional, TIMES), expected, rtol=1e-12, atol=1e-14)


def small(stepper, coefficient="1."):
    A, B = NumpyMatrixOperator(np.array([[2.0, -1], [-0.5, 1]])), NumpyMatrixOperator(np.array([[1.0], [0.5]]))
    operator = A + A.H * zoo.theta(f"0.3 * sin({coefficient} * 1.)", k=2, t=1)
    return InstationaryModel(1.0, A.source.ones(), operator, LinearInputOperator(B), time_stepper=stepper(6))


def assert_like_pymor(model, input):
    fast = model.with_(new_type=ReducedInstationaryModel)
    assert np.allclose(*(m.solve([0.3, -0.7], input).to_numpy() for m in (fast, model)), rtol=1e-11, atol=1e-13)


STEPPERS = [
    getattr(timestepping, f"{name}TimeStepper") for name in ("ImplicitEuler", "ImplicitMidpoint", "ExplicitEuler")
]


@settings(max_examples=150)
@given(expressions("t[0]", "(t[0] - 0.5)"), expressions("k[0]", "t[0]"), st.sampled_from(STEPPERS))
def test_inputs_and_time_dependent_operators(input, coefficient, stepper):
    assert_like_pymor(small(stepper, coefficient), ExpressionFunction(f"[{input} * 1.]", 1, variable="t"))


def test_a_norm_of_the_time_alone():
    assert_like_pymor(small(STEPPERS[0], "max(k[0]**2)"), "[norm(t[0] - 0.5)]")


def test_an_input_that_takes_one_time_only():
    def pulse(t):
        return np.array([1.0 if t.item() < 0.1 else 0.0])

    input = GenericFunction(pulse, 1, (1,))
    fom = zoo.heat(rhs=LinearInputOperator(zoo.vector(50 * zoo.bump(0.4))))
    result = ps.SubsampledGreedy().run(fom, zoo.points(8), atol=1e-5, input=input)
    assert zoo.true_errors(fom, result, zoo.points(8), input).max() <= 1.25e-5
