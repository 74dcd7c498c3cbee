import numpy as np
import pytest
from scipy.stats import kstest

from pymor_subsample import Sampler

RANGES, SCALE = {"b": [(1e-4, 1), (2, 3)], "a": (-1, 1)}, {"b": ["log", "linear"]}


@pytest.mark.parametrize("method", ["sobol", "halton", "latin", "random"])
def test_each_component_is_uniform_on_its_own_scale(method):
    sampler = Sampler(RANGES, SCALE, method)
    a, b0, b1 = sampler.sample(300).T
    assert all(kstest(unit, "uniform").pvalue > 0.01 for unit in ((a + 1) / 2, -np.log10(b0) / 4, b1 - 2))
    assert np.array_equal(sampler.sample(9, seed=3), sampler.sample(9, seed=3))
    assert not np.array_equal(sampler.sample(9, seed=3), sampler.sample(9, seed=4))


def test_the_grid_holds_the_ends():
    assert np.allclose(Sampler(RANGES, SCALE).grid([1, 3, 2]), [[-1, b, c] for b in (1e-4, 1e-2, 1) for c in (2, 3)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sampler({"a": (2, 1)}), "low <= high"),
        (lambda: Sampler({"a": (0, 1)}, "log"), "must be positive"),
        (lambda: Sampler({"a": (1, 2)}, "logg"), "did you mean 'log'"),
        (lambda: Sampler({"a": (1, 2)}, {"b": "log"}), "unknown parameter 'b'"),
        (lambda: Sampler({"a": (1, 2)}, method="sobel"), "did you mean 'sobol'"),
        (lambda: Sampler({"a": [(1, 2)] * 30}).grid(1000), "limit of 10,000,000"),
        (lambda: Sampler({"a": (1, 2)}).sample(10**12), "limit of 10,000,000"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
