import numpy as np
import pytest

import pymor_subsample as ps
import zoo

FOM, FEW = zoo.heat(), zoo.points(3)
SAMPLER = ps.Sampler({"k": [(0.01, 2)] * 2}, "log", "random")


def run(validation):
    return ps.SubsampledGreedy().run(FOM, FEW, atol=1e-5, validation=validation)


def test_validation_mends_a_training_set_that_is_too_coarse():
    fresh = SAMPLER.sample(100, seed=99)
    assert zoo.true_errors(FOM, run(None), fresh).max() > 1e-4
    result = run(SAMPLER)
    assert result.converged
    assert np.mean(zoo.true_errors(FOM, result, fresh) <= 1.25e-5) >= 0.99
    assert len(result.training_set) == len(FEW) + result.validation.added > len(FEW)
    assert result.validation.passed == 500
    assert 0.0059 < result.validation.failure_rate < 0.02  # 0.006 is the bound for a single batch
    assert "500 passed" in repr(result)


def test_the_constraints_of_a_space_hold():
    result = run(FOM.parameters.space(0.01, 2, constraints=lambda mu: mu["k"][0] < mu["k"][1]))
    added = result.training_set[len(FEW) :]
    assert len(added)
    assert np.all(added[:, 0] < added[:, 1])


def test_a_function_is_asked_for_a_fresh_batch_in_each_round():
    seeds = iter(range(99))
    result = run(lambda count: SAMPLER.sample(count, next(seeds)))
    assert result.converged
    assert next(seeds) >= 2


def test_a_fixed_set_that_was_trained_on_rules_out_no_rate():
    fixed = SAMPLER.sample(30)
    result = run(fixed)
    assert zoo.true_errors(FOM, result, fixed).max() <= 1.25e-5
    assert (result.validation.passed, result.validation.failure_rate) == (30, None)


def test_validation_uses_the_input_of_the_run():
    fom = zoo.lti()
    result = ps.SubsampledGreedy().run(fom, FEW, atol=1e-4, validation=SAMPLER, input="[t[0], 1]")
    assert zoo.true_errors(fom, result, SAMPLER.sample(10, seed=5), "[t[0], 1]").max() <= 1.25e-4


def test_an_empty_space_and_an_unverified_run_are_refused():
    with pytest.raises(ValueError, match="constraints"):
        run(FOM.parameters.space(0.1, 1, constraints=lambda mu: False))
    with pytest.raises(ValueError, match="verify=True"):
        ps.SubsampledGreedy(verify=False).run(FOM, FEW, atol=1, validation=SAMPLER)
