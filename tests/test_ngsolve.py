"""A real solver, through pyMOR's bindings."""

import numpy as np
import pytest
from pymor.basic import CoerciveRBReductor, ParabolicRBReductor

import pymor_subsample as ps
import zoo

pytest.importorskip("ngsolve")
from ngsolve_models import heat

POINTS = zoo.points(10, low=0.1, high=1)


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
@pytest.mark.parametrize("steps", [None, 10, 40])
def test_the_default_reductor(steps, estimator):
    fom = heat(15, steps)
    result = ps.SubsampledGreedy().run(
        fom, POINTS, atol=1e-5, reductor=ps.GoalOrientedReductor(fom, estimator=estimator)
    )
    assert zoo.true_errors(fom, result, POINTS).max() <= 1.25e-5
    assert result.reductor.reconstruct(result.rom.solve([1, 1])) in fom.solution_space
    assert np.allclose(fom.output([1, 0.5]), heat(15, steps, in_numpy=True).output([1, 0.5]))


@pytest.mark.parametrize(("steps", "kind"), [(None, CoerciveRBReductor), (10, ParabolicRBReductor)])
def test_the_drop_in(steps, kind):
    fom = heat(10, steps)
    reductor = kind(fom, product=fom.h1_product, coercivity_estimator=zoo.theta("min(k) / 2"))
    result = ps.subsampled_rb_greedy(fom, reductor, POINTS, atol=1e-2)
    assert result["converged"]
    for mu in POINTS:
        assert (fom.solve(mu) - reductor.reconstruct(result["rom"].solve(mu))).norm(fom.l2_product).max() <= 1e-2
