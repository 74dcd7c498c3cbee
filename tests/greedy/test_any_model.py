"""Converged means a true error of at most 1.25 atol on the training set, on every kind of model."""

import numpy as np
import pytest
from pymor.basic import InstationaryModel, LTIModel
from pymor.core.pickle import dumps
from pymor.vectorarrays.list import ListVectorArrayImpl, NumpyListVectorSpace

import pymor_subsample as ps
import zoo
from pymor_subsample_models import burgers


def check(case, **options):
    fom, training_set, atol, input = case
    result = ps.SubsampledGreedy().run(fom, training_set, atol=atol, input=input, **options)
    assert result.converged
    assert zoo.true_errors(fom, result, training_set, input, result.reductor.product).max() <= 1.25 * atol
    return result


@pytest.mark.parametrize("name", zoo.CASES)
def test_model(name):
    case = zoo.CASES[name]()
    rom, mu = check(case).rom, case.training_set[0]
    estimate = rom.estimate_output_error if rom.dim_output else rom.estimate_error
    assert np.linalg.norm(np.atleast_2d(estimate(mu, input=case.input)), axis=0).mean() <= case.atol


@pytest.mark.parametrize("name", zoo.COSTLY_CASES)
def test_a_model_that_stays_costly_works_and_warns_once(name):
    with pytest.warns(RuntimeWarning, match="at full size") as caught:
        check(zoo.COSTLY_CASES[name]())
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["thermal_block_example", "heat_equation_example", "finite volume Burgers"])
def test_state_errors_are_measured_in_the_product(name):
    case = zoo.CASES[name]()
    product = case.fom.products.get("h1_0_semi", case.fom.l2_product)
    basis = check(case, reductor=ps.GoalOrientedReductor(case.fom, product)).reductor.bases["RB"]
    assert np.allclose(basis.gramian(product), np.eye(len(basis)), atol=1e-10)


@pytest.mark.parametrize("name", ["steady, list vectors", "heat, list vectors"])
@pytest.mark.parametrize("forbidden", ["from_numpy", "vector_from_numpy"], ids=["random vectors", "not even those"])
def test_full_size_vectors_never_become_numpy_arrays(name, forbidden, monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError

    case = zoo.CASES[name]()
    fom = case.fom.with_(operator=case.fom.operator.with_(solver=zoo.ListSolver()))
    if isinstance(fom, InstationaryModel):
        fom = fom.with_time_stepper(solver=zoo.ListSolver())
    monkeypatch.setattr(ListVectorArrayImpl, "to_numpy", refuse)
    monkeypatch.setattr(NumpyListVectorSpace, forbidden, refuse)
    check(case._replace(fom=fom))


@pytest.mark.parametrize("make", [zoo.steady, zoo.heat])
@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
def test_units_do_not_change_the_basis_size(make, estimator):
    sizes = set()
    for scale in (1e-12, 1, 1e12):
        fom = make(rhs=zoo.vector(50 * scale * zoo.bump(0.4)))
        reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
        sizes.add(check(zoo.Case(fom, zoo.points(20), 1e-4 * scale), reductor=reductor).rom.order)
    assert len(sizes) == 1


def test_an_lti_model_gives_an_lti_model_and_takes_its_input_from_the_mus():
    fom = zoo.lti()
    mus = [fom.parameters.parse(mu).with_(input=np.array([1.0, i % 3])) for i, mu in enumerate(zoo.points(9))]
    result = ps.SubsampledGreedy().run(fom, mus, atol=1e-4)
    assert isinstance(result.rom, LTIModel)
    assert zoo.true_errors(fom, result, mus).max() <= 1.25e-4


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
def test_the_rom_holds_nothing_of_full_size(estimator):
    fom = burgers(n=20_000, nt=20, T=0.01)
    reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
    rom = ps.SubsampledGreedy().run(fom, np.linspace(0.5, 1, 5), rtol=1e-2, reductor=reductor).rom
    assert len(dumps(rom)) < 8 * fom.order


@pytest.mark.parametrize(
    ("fom", "message"),
    [
        (zoo.heat(mass=zoo.matrix(np.eye(zoo.N)) * zoo.theta("k[0]")), "parametric mass; use IMEX"),
        (zoo.heat(output_functional=zoo.outputs(0.5) * zoo.theta("t[0]", t=1)), "depends on the time"),
        (zoo.lti(), "has an input"),
        (zoo.heat(operator=zoo.matrix(zoo.stiffness(0, 1))), "no parameters"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(fom, message):
    with pytest.raises(ValueError, match=message):
        ps.SubsampledGreedy().run(fom, zoo.points(), atol=1e-3)


def test_an_lti_model_needs_a_time_grid():
    with pytest.raises(ValueError, match="no time grid"):
        ps.SubsampledGreedy().run(zoo.lti(T=None, time_stepper=None), zoo.points(), atol=1e-3, input=[1, 1])
