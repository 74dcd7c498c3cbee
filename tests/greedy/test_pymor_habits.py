"""pyMOR's reductors, caches, threads and RNG."""

import importlib
import inspect
import logging
import pkgutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymor.reductors
import pytest
import scipy.sparse as sps
from pymor.algorithms.adaptivegreedy import rb_adaptive_greedy
from pymor.basic import CoerciveRBReductor, GenericParameterFunctional, rb_greedy
from pymor.models.examples import stokes_2Dexample
from pymor.models.hierarchy import ModelHierarchy
from pymor.operators.interface import Operator
from pymor.reductors.basic import LTIPGReductor, StationaryLSRBReductor
from pymor.reductors.stokes import LSRBStokesReductor, SupremizerGalerkinStokesReductor
from pymor.reductors.symplectic import QuadraticHamiltonianRBReductor
from pymor.tools.random import get_rng
from threadpoolctl import threadpool_info, threadpool_limits

import hard
import pymor_subsample as ps
import zoo

POINTS = zoo.points(20)
MUS = [zoo.steady().parameters.parse(mu.copy()) for mu in POINTS]
STIFFNESS = zoo.matrix(zoo.stiffness(0, 1))


@pytest.mark.parametrize("bound", [zoo.theta("min(k) - 0.02"), lambda mu: min(mu["k"]) - 0.02])
@pytest.mark.parametrize("batched", [True, False])
def test_a_negative_estimate_is_a_named_stop(bound, batched):
    fom, points = zoo.steady(), np.vstack([POINTS, [0.01, 1]])
    fom = fom if batched else zoo.as_lists(fom).with_(output_functional=None)
    reductor = CoerciveRBReductor(fom, coercivity_estimator=bound)
    if not batched:
        reductor.build_rom = lambda *parts: type(reductor).build_rom(reductor, *parts).with_(new_type=Unknown)
    with pytest.warns(RuntimeWarning, match=r"negative, .* at mu = {k: \[0.01"):
        result = ps.subsampled_rb_greedy(fom, reductor, points, atol=1e-3)
    assert (result["converged"], result["stop_reason"]) == (False, "negative_estimate")


class Unknown(zoo.StationaryModel):
    def _compute(self, quantities, data, mu=None):
        super()._compute(quantities, data, mu=mu)


def test_a_users_function_is_never_entered_twice_at_once():
    inside, clashes = [], []

    def coefficient(mu):
        inside.append(1)
        time.sleep(0)
        clashes.append(len(inside) > 1)
        inside.pop()
        return mu["k"][0]

    fom = zoo.steady(rhs=zoo.vector(zoo.X) * GenericParameterFunctional(coefficient, {"k": 2}))
    with threadpool_limits(2):
        assert ps.SubsampledGreedy().run(fom, zoo.points(1500), rtol=1e-2).converged
    assert not any(clashes)


@pytest.mark.parametrize("make", [zoo.steady, zoo.heat])
def test_a_cache_changes_nothing_and_is_not_spoilt(make):
    plain, cached = make(), make()
    cached.enable_caching("memory")
    results = [ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-4) for fom in (plain, cached, cached)]
    assert len({(result.tolerance, result.rom.order) for result in results}) == 1
    assert cached.cache_region == "memory"
    for mu in results[0].max_err_mus:
        assert np.array_equal(cached.output(mu), plain.output(mu))


def test_runs_in_threads_leave_no_trace():
    def state():
        return [library["num_threads"] for library in threadpool_info()], logging.getLogger("pymor").level

    def work(seed):
        assert ps.SubsampledGreedy(seed=seed).run(zoo.heat(), POINTS, atol=1e-4).converged
        return get_rng().random()

    with threadpool_limits(2), ThreadPoolExecutor(3) as executor, pytest.warns(UserWarning, match="not initialized"):
        before = state()
        assert all(0 <= number < 1 for number in executor.map(work, range(3)))
        assert state() == before


def stokes(kind):
    fom = stokes_2Dexample(1)
    return fom, lambda: kind(fom, *(space.empty() for space in fom.solution_space.subspaces))


def least_squares(**options):
    fom = zoo.steady()
    return fom, lambda: StationaryLSRBReductor(fom, **options)


@pytest.mark.parametrize(
    "setup", [least_squares, lambda: least_squares(use_normal_equations=True), lambda: stokes(LSRBStokesReductor)]
)
def test_least_squares_reductors_do_what_they_do_in_rb_greedy(setup):
    fom, make = setup()
    mus = [fom.parameters.parse(mu[: fom.parameters.dim].copy()) for mu in POINTS[:8]]
    stock = rb_greedy(fom, make(), mus, False, atol=1e-2)
    assert ps.subsampled_rb_greedy(fom, make(), mus, False, atol=1e-2)["converged"]
    own = ps.subsampled_rb_greedy(fom, make(), mus, False, atol=1e-2, selector=ps.FullSelector())
    assert own["max_err_mus"][:-1] == stock["max_err_mus"][:-1]
    assert np.allclose(own["max_errs"], stock["max_errs"], atol=1e-8)


def test_the_symplectic_reductor():
    fom = hard.hamiltonian()
    reductor = QuadraticHamiltonianRBReductor(fom)
    rom = ps.subsampled_rb_greedy(fom, reductor, hard.SPEEDS[:3], False, atol=10.0)["rom"]
    for mu in hard.SPEEDS[:3]:
        assert (fom.solve(mu) - reductor.reconstruct(rom.solve(mu))).norm().max() <= 10


def test_a_reductor_with_only_what_rb_greedy_needs():
    class Least:
        def __init__(self):
            self.inner = CoerciveRBReductor(fom, product=STIFFNESS)

        def reduce(self):
            return self.inner.reduce()

        def extend_basis(self, U, copy_U):
            self.inner.extend_basis(U, copy_U=copy_U)

    fom = zoo.steady()
    own, stock = ps.subsampled_rb_greedy(fom, Least(), MUS, atol=1e-3), rb_greedy(fom, Least(), MUS, atol=1e-3)
    assert own["converged"]
    assert abs(own["rom"].order - stock["rom"].order) <= 1


def shipped_reductors():
    for module in pkgutil.iter_modules(pymor.reductors.__path__, "pymor.reductors."):
        for name, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
            if name.endswith("Reductor") and kind.__module__ == module.name:
                yield kind


DRIVEN = "StationaryRB InstationaryRB StationaryLSRB CoerciveRB SimpleCoerciveRB ParabolicRB DWRCoerciveRB LSRBStokes"
DRIVEN += " QuadraticHamiltonianRB ProjectionBased"  # each of these runs in a test here or in test_dropin.py


@pytest.mark.parametrize("kind", [k for k in shipped_reductors() if k.__name__[:-8] not in DRIVEN.split()])
def test_every_other_reductor_of_pymor_is_refused_at_once_by_name(kind):
    fom = zoo.steady()
    if kind is SupremizerGalerkinStokesReductor:
        fom, make = stokes(kind)
        reductor = make()
    elif kind is LTIPGReductor:
        reductor = kind(zoo.lti(), zoo.SPACE.empty(), zoo.SPACE.empty())
    else:
        reductor = object.__new__(type(kind.__name__, (kind,), dict.fromkeys(kind.__abstractmethods__)))
    with pytest.raises(TypeError, match=kind.__name__):
        ps.subsampled_rb_greedy(fom, reductor, POINTS[:, : fom.parameters.dim], False, atol=1e-3)


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
def test_pymors_drivers_are_told_to_train_our_reductor_first(estimator):
    def make(fom):
        return ps.GoalOrientedReductor(fom, estimator=estimator)

    fom = zoo.steady()
    for drive in (
        lambda: rb_greedy(fom, make(fom), MUS, atol=1e-3),
        lambda: rb_adaptive_greedy(fom, make(fom), fom.parameters.space(0.1, 1), target_error=1e-3),
        lambda: ModelHierarchy(fom, [make], 1e-3).output([1, 1]),
    ):
        with pytest.raises((ValueError, NotImplementedError), match="SubsampledGreedy"):
            drive()


def test_an_untrained_rom_keeps_its_nonlinearity():
    fom = zoo.CASES["cubic, steady"]().fom
    reductor = ps.GoalOrientedReductor(fom)
    reductor.extend_basis(fom.solve([1, 1]))
    assert np.allclose(reductor.reduce().output([1, 1]), fom.output([1, 1]))


def test_a_product_with_only_its_dirichlet_rows_cleared():
    inner = sps.diags(np.r_[0, np.ones(zoo.N - 2), 0])
    product = zoo.matrix(inner @ zoo.stiffness(0, 1) + sps.eye(zoo.N) - inner)
    operator = zoo.matrix(inner) @ zoo.diffusion() + zoo.matrix(sps.eye(zoo.N) - inner)
    fom = zoo.steady(operator=operator, rhs=zoo.vector(inner @ zoo.bump(0.4)), output_functional=None)
    result = ps.SubsampledGreedy().run(fom, POINTS, atol=1e-4, reductor=ps.GoalOrientedReductor(fom, product))
    assert zoo.true_errors(fom, result, POINTS, product=product).max() <= 1.25e-4


class Opaque(Operator):
    """As from an external solver: it hides its matrix, and has no adjoint solve."""

    linear, source, range = True, zoo.SPACE, zoo.SPACE

    def __init__(self, inner):
        self.inner = inner

    def apply(self, U, mu=None):
        return self.inner.apply(U)

    def apply_adjoint(self, V, mu=None):
        return self.inner.apply_adjoint(V)

    def _apply_inverse(self, V, mu, initial_guess):
        return self.inner.apply_inverse(V), {}

    def as_range_array(self, mu=None):
        raise NotImplementedError

    as_source_array = as_range_array

    def _assemble_lincomb(self, operators, coefficients, **_):
        return Opaque(zoo.LincombOperator([op.inner for op in operators], coefficients).assemble())


def test_without_an_adjoint_solve_the_primal_dual_estimator_needs_symmetry():
    def run(other):
        fom = zoo.steady(operator=Opaque(STIFFNESS) * zoo.theta("k[0]") + Opaque(other) * zoo.theta("30 * k[1]"))
        reductor = ps.GoalOrientedReductor(fom, estimator=ps.PrimalDualEstimator())
        return zoo.true_errors(fom, ps.SubsampledGreedy().run(fom, POINTS, atol=1e-3, reductor=reductor), POINTS)

    assert run(zoo.matrix(sps.diags(zoo.X))).max() <= 1e-3
    with pytest.raises(NotImplementedError, match="no adjoint solve, and its operator is not symmetric"):
        run(zoo.convection())


def test_a_rom_is_for_the_input_that_it_was_trained_with_and_its_estimate_says_so():
    fom = zoo.lti(D=None)
    rom = ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-2, input=[1, 0]).rom
    error = np.abs(fom.output([1, 1], [0, 1]) - rom.output([1, 1], [0, 1])).mean()
    assert rom.estimate_output_error([1, 1], [0, 1]).mean() == pytest.approx(error, rel=0.5)


def test_a_hamiltonian_model_gives_an_instationary_model():
    assert isinstance(ps.SubsampledGreedy().run(hard.hamiltonian(), POINTS[:2], rtol=0.1).rom, zoo.InstationaryModel)


def test_a_model_with_its_own_solve_keeps_its_cache():
    fom = zoo.watched(zoo.heat())
    fom.enable_caching("memory")
    assert ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-2).converged
    assert fom.cache_region == "memory"
