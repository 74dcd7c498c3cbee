"""What must hold on any pool. Run as a script under mpiexec, it checks an `MPIPool`."""

import numpy as np
import pytest
from pymor.basic import StationaryRBReductor, set_log_levels
from pymor.parameters.functionals import GenericParameterFunctional

import pymor_subsample as ps
import zoo
from pymor_subsample_models import burgers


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


if __name__ == "__main__":
    from pymor.parallel.mpi import MPIPool

    set_log_levels({"pymor": "WARN"})
    mpi_pool = MPIPool()
    check_pool(mpi_pool)
    print(f"checked on {len(mpi_pool)} ranks")
