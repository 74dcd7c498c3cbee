"""Is `converged` true? Random models of eleven hard kinds, against the FOM at every training parameter."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import hard_models
import numpy as np
from flow_models import random_flow, two_wells
from pymor.core.logger import set_log_levels
from threadpoolctl import threadpool_limits

from pymor_subsample import SubsampledGreedy, Table, evaluate

KINDS = hard_models.KINDS | {"flow": random_flow, "two wells": two_wells}
RUNS = {
    "plume": 100,
    "not affine": 50,
    "pulsed": 50,
    "small output": 50,
    "flow": 60,
    "two wells": 50,
}  # of the others, 80


def trial(kind, seed):
    """One random model, at a random tolerance between 1e-1 and 1e-4 of its largest output."""
    set_log_levels({"pymor": "ERROR"})
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    fom, parameters = KINDS[kind](rng)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        truth = np.array([fom.output(mu) for mu in parameters])
        atol = 10 ** rng.uniform(-4, -1) * np.linalg.norm(truth, axis=1).mean(axis=1).max()
        result = SubsampledGreedy(seed=seed).run(fom, parameters, atol=atol)
        errors = np.linalg.norm(truth - evaluate(result.rom, parameters).outputs, axis=1).mean(axis=1)
    return (
        result.converged,
        np.nan_to_num(errors, nan=np.inf).max() / atol,
        result.rom.order,
        result.fom_solves / len(parameters),
    )


def row(kind, seeds, executor):
    converged, errors, sizes, solved = np.array(list(executor.map(trial, [kind] * len(seeds), seeds))).T
    return {
        "model": kind,
        "runs": len(seeds),
        "converged": int(converged.sum()),
        "converged above 1.25": int((errors[converged > 0] > 1.25).sum()),
        "largest error / atol": errors.max(),
        "median basis": int(np.median(sizes)),
        "median share solved": f"{np.median(solved):.0%}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}; by default all")
    args = parser.parse_args()
    first = args.first_seed
    with ProcessPoolExecutor() as pool:
        rows = [row(kind, range(first, first + RUNS.get(kind, 80)), pool) for kind in args.kinds or KINDS]
    print(Table(rows).markdown())
