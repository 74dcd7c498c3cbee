import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import InstationaryModel, NumpyMatrixOperator

import zoo
from pymor_subsample import IMEXEulerTimeStepper


def scalar(operator, nt, **options):
    return InstationaryModel(
        1.0, operator.source.ones(), operator, None, time_stepper=IMEXEulerTimeStepper(nt), **options
    )


def test_it_converges_with_first_order():
    """u' + u + u^3 = 0 with u(0) = 1 has the solution (2 exp(2 t) - 1)^(-1/2)."""
    operator, exact = NumpyMatrixOperator(np.eye(1)) + zoo.Cubic(1), (2 * np.e**2 - 1) ** -0.5
    errors = [abs(scalar(operator, nt).solve()[-1].to_numpy().item() - exact) for nt in (200, 400)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_one_step_is_implicit_in_the_linear_part_only():
    one = NumpyMatrixOperator(np.eye(1))
    fom = scalar(one * 3 + zoo.Cubic(1) * 0.5, 1, mass=one * zoo.theta("k[0]", k=1))
    assert fom.solve(2.0)[-1].to_numpy().item() == pytest.approx((2 - 0.5) / (2 + 3))


def test_it_is_implicit_euler_on_a_time_dependent_linear_model():
    fom = zoo.CASES["heat, time-dependent"]().fom
    assert np.allclose(fom.with_(time_stepper=IMEXEulerTimeStepper(20)).output([1, 2]), fom.output([1, 2]), atol=1e-13)


@given(st.integers(1, 30), st.integers(2, 40))
def test_num_values_picks_the_states_that_pymor_picks(nt, num_values):
    fom = scalar(NumpyMatrixOperator(np.eye(1)), nt, num_values=num_values)
    assert np.allclose(fom.solve().to_numpy(), fom.with_(time_stepper=ImplicitEulerTimeStepper(nt)).solve().to_numpy())
