"""What must hold on any pool. Run as a script under mpiexec, it checks an `MPIPool`."""

from os import getpid

import numpy as np
import pytest
from pymor.basic import StationaryRBReductor, set_log_levels
from pymor.parameters.functionals import GenericParameterFunctional

import pymor_subsample as ps
import zoo
from pymor_subsample_models import burgers, thermal_block


def check_pool(pool):
    pushes, push = [], pool.push
    pool.push = lambda obj: pushes.append(obj) or push(obj)
    for fom, training_set in [(burgers(n=40, nt=100), np.linspace(0.02, 1, 50)), (zoo.heat(), zoo.points(1))]:
        pushes.clear()
        alone, together = (ps.SubsampledGreedy().run(fom, training_set, atol=1e-4, pool=p) for p in (None, pool))
        assert together.converged
        assert len(pushes) == 1
        assert together.max_err_mus == alone.max_err_mus
        assert np.allclose(together.rom.output(training_set[0]), alone.rom.output(training_set[0]), atol=1e-12)

    fom = zoo.block()
    alone, together = (
        ps.subsampled_rb_greedy(fom, StationaryRBReductor(fom), zoo.points(8, 4), False, atol=0.3, pool=p)
        for p in (None, pool)
    )
    assert together["converged"]
    assert together["max_err_mus"] == alone["max_err_mus"]

    def fragile(mu):
        if mu["k"][0] == 1.2345:
            raise ZeroDivisionError("no good")
        return 1.0

    fom = zoo.heat(rhs=zoo.vector(zoo.X) * GenericParameterFunctional(fragile, {"k": 2}))
    with pytest.raises(RuntimeError, match="worker 1 failed: ZeroDivisionError: no good"):
        ps.SubsampledGreedy().run(fom, np.vstack([zoo.points(), [1.2345, 1]]), atol=1e-3, pool=pool)
    assert (
        ps.SubsampledGreedy().run(fom, zoo.points(), atol=1e-3, pool=pool, validation=zoo.points(9, seed=1)).converged
    )
    check_batches(pool, pushes)
    runs = (
        ps.SubsampledGreedy().run(zoo.heat(), zoo.points(), atol=1e-4, max_basis_size=9, pool=p) for p in (None, pool)
    )
    alone, together = (ps.evaluate(result.rom, zoo.points(), pool=pool).outputs for result in runs)
    assert np.allclose(alone, together)


def check_batches(pool, pushes):
    lti = zoo.lti(T=None, time_stepper=None)
    for fom, points, options in [
        (thermal_block(resolution=16), zoo.points(30, 3, 0.01, 1), {}),
        (burgers(n=40, nt=100), np.linspace(0.02, 1, 20), {}),
        (lti, zoo.points(9), {"frequencies": np.geomspace(1, 1e3, 9)}),
    ]:
        pushes.clear()
        runs = (ps.SubsampledGreedy(batch=3).run(fom, points, rtol=1e-4, pool=p, **options) for p in (None, pool))
        alone, together = runs
        assert len(pushes) == 2  # the training set, and the FOM
        assert (together.max_err_mus, together.fom_solves) == (alone.max_err_mus, alone.fom_solves)
        many = [ps.evaluate(r.rom, points, estimates=True, pool=p) for r, p in ((alone, None), (together, pool))]
        assert np.allclose(many[0].outputs, many[1].outputs, atol=1e-9)
        assert np.allclose(many[0].estimates, many[1].estimates, atol=1e-9)

    def fails_on_a_worker(mu):
        if getpid() != caller:
            raise ZeroDivisionError("no good")
        return 1.0

    caller, fom = getpid(), zoo.steady()  # its first snapshots come as a batch, before any sweep
    fom = fom.with_(rhs=fom.rhs * GenericParameterFunctional(fails_on_a_worker, {"k": 2}))
    with pytest.warns(RuntimeWarning, match="fom_failure.*ZeroDivisionError: no good"):
        ps.SubsampledGreedy(batch=2).run(fom, zoo.points(), atol=1e-6, pool=pool)


if __name__ == "__main__":
    from pymor.parallel.mpi import MPIPool

    set_log_levels({"pymor": "WARN"})
    mpi_pool = MPIPool()
    check_pool(mpi_pool)
    print(f"checked on {len(mpi_pool)} ranks")
