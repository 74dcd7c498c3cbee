"""A user's own `Estimator`."""

import numpy as np
import pytest

import pymor_subsample as ps
import zoo


class TrueError:
    def __init__(self, fom, factor):
        self.fom, self.factor = fom, factor

    def estimate_output_error(self, U, mu, m):
        return self.factor * np.abs(self.fom.output(mu) - m.output_functional.apply(U, mu=mu).to_numpy())


class Oracle(ps.Estimator):
    def __init__(self, factor=1.0):
        self.factor = factor

    def assemble(self, data):
        assert len(data.basis) == data.rom.order
        for mu, U in data.snapshots():
            assert np.allclose(U.to_numpy(), data.fom.solve(mu).to_numpy(), atol=1e-9)
        return TrueError(data.fom, self.factor)


def run(fom, estimator, points, **options):
    reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
    return ps.SubsampledGreedy().run(fom, points, reductor=reductor, **options)


@pytest.mark.parametrize("name", ["steady", "cubic, IMEX"])
def test_it_drives_the_greedy_and_resumes_from_a_checkpoint(name, tmp_path):
    fom, points = zoo.CASES[name]().fom, zoo.points(6)
    whole = run(fom, Oracle(), points, atol=1e-3)
    with pytest.warns(RuntimeWarning, match="callback"):
        run(fom, Oracle(), points, atol=1e-3, checkpoint=tmp_path / "run", callback=lambda r: r.extensions == 1)
    resumed = run(fom, Oracle(), points, atol=1e-3, checkpoint=tmp_path / "run")
    assert whole.converged
    assert resumed.max_errs == pytest.approx(whole.max_errs, abs=1e-9)
    assert zoo.true_errors(fom, resumed, points).max() <= 1e-3


def test_the_fom_check_catches_a_blind_one():
    result = run(zoo.steady(), Oracle(0.0), zoo.points(), atol=1e-5)
    assert min(result.max_errs[:3]) > 1e-5  # true errors, since every estimate is zero
    assert zoo.true_errors(zoo.steady(), result, result.max_err_mus).max() <= 1e-5


def test_what_is_no_estimator_is_named():
    class Forgetful(ps.Estimator):
        def assemble(self, data):
            pass

    with pytest.raises(TypeError, match="must be an Estimator"):
        ps.GoalOrientedReductor(zoo.steady(), estimator=Oracle)
    with pytest.raises(TypeError, match="Forgetful.assemble must return an object with estimate_output_error"):
        run(zoo.steady(), Forgetful(), zoo.points(), atol=1e-3)
