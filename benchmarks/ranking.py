"""Which needs fewer estimates: a small pilot, or the paper's radial basis surrogate of the estimate at equal cost?

The library keeps the pilot. The surrogate lives here, as a subclass that takes its place.
"""

import warnings
from unittest.mock import patch

import nonlinear_models as models
import numpy as np
from common import arguments
from scipy.interpolate import RBFInterpolator
from scipy.stats import rankdata

from pymor_subsample import SubsampledGreedy, Table
from pymor_subsample.greedy import run, verification
from pymor_subsample.greedy.checked import CheckedSurrogate
from pymor_subsample.greedy.training import Training
from pymor_subsample_models import burgers_benchmark, thermal_block_benchmark

FIXED_ORDER = verification._checks


class Ranked(Training):
    """Stage 1 spends half the pilot's estimates on its first points, and half where the surrogate is largest."""

    def sweep(self, indices, tolerance, ask_fom=False):
        if self.state.stage == 1 and indices is self.state.active:
            centres = self.points.outside_in(self.settings.seed)[: len(indices) // 2]
            super().sweep(centres, tolerance)
            ranked = self.ranking()
            indices = np.union1d(centres, ranked[~np.isin(ranked, centres)][: len(indices) - len(centres)])
        return super().sweep(indices, tolerance, ask_fom)

    def ranking(self):
        places, errors = rankdata(self.points.values, "dense", axis=0) / len(self.points), self._rows[:, 0]
        known = np.isfinite(errors)
        fit = RBFInterpolator(places[known], np.log(errors[known] + 1e-300), kernel="linear", smoothing=1e-9)
        return np.argsort(-fit(places))


def ranked_checks(training):
    """As the library's, but the growing portions are those that the surrogate expects to fail."""
    checks = list(FIXED_ORDER(training))
    for indices, tolerance, ask_fom in checks:
        portion = not ask_fom and indices is not checks[0][0]
        yield np.sort(training.ranking()[: len(indices)]) if portion else indices, tolerance, ask_fom


def estimates(task, seed):
    result = SubsampledGreedy(seed=seed).run(task.fom, task.sampler.sample(200, seed), atol=task.atol, rtol=task.rtol)
    return result.evaluations / 200 if result.converged else np.inf


def compare(name, task, seeds):
    """Batched models are treated as if they were not: only the counts matter."""
    with patch.object(CheckedSurrogate, "batched", False), warnings.catch_warnings(action="ignore"):
        pilot = [estimates(task, seed) for seed in range(seeds)]
        with patch.object(run, "Training", Ranked), patch.object(verification, "_checks", ranked_checks):
            surrogate = [estimates(task, seed) for seed in range(seeds)]
    return {"model": name, "seeds": seeds, "pilot": float(np.mean(pilot)), "surrogate": float(np.mean(surrogate))}


CASES = {
    "finite-volumes": lambda: compare("finite_volumes", models.finite_volumes(), 1),
    "burgers": lambda: compare("Burgers", burgers_benchmark(n=100, nt=200), 5),
    "allen-cahn": lambda: compare("allen_cahn", models.allen_cahn(200), 5),
    "thermal-block": lambda: compare("thermal block", thermal_block_benchmark(resolution=25), 5),
}

if __name__ == "__main__":
    print(Table([CASES[case]() for case in arguments(__doc__, CASES).cases], "Estimates per parameter").markdown())
