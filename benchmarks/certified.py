"""The certified estimator against the truth, the default estimator and `rb_greedy`. All cases take half an hour.

It needs `--matrices`, with `T2DAL_BCI.mat` beside that file.
"""

import time
import warnings
from functools import partial

import numpy as np
from certified_models import cases
from common import arguments, side_by_side
from pymor.algorithms.greedy import RBSurrogate, weak_greedy

from pymor_subsample import CertifiedEstimator, GoalOrientedReductor, SubsampledGreedy, Table

RTOLS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
FRESH, OUTSIDE = 1000, 100
BEYOND = 3  # the largest factor by which a parameter lies outside the range
PATIENCE = 120  # seconds for `rb_greedy`


def measure(errors):
    return np.linalg.norm(errors, axis=0).mean()


def fresh_parameters(task):
    """The last ones have a component beyond an end of its range."""
    points, rng = task.sampler.sample(FRESH, seed=7), np.random.default_rng(7)
    low, high = task.training_set.min(axis=0), task.training_set.max(axis=0)
    for point in points[-OUTSIDE:]:
        i, factor = rng.integers(len(point)), rng.uniform(1.1, BEYOND)
        point[i] = rng.choice([low[i] / factor, high[i] * factor])
    return points


class ByOutputBound(RBSurrogate):
    """The surrogate of `rb_greedy`, led by pyMOR's bound on the output. It logs each sweep, and ends in time."""

    def __init__(self, fom, reductor):
        super().__init__(fom, reductor, True, None, None, None)
        self.start, self.log = time.perf_counter(), []
        self.rom = reductor.reduce()

    def evaluate(self, mus, return_all_values=False):
        bounds = [measure(self.rom.estimate_output_error(mu)) for mu in mus]
        self.log.append((max(bounds), time.perf_counter() - self.start, self.rom.order))
        return max(bounds) * (self.log[-1][1] < PATIENCE), mus[np.argmax(bounds)]


def stock_log(task, reductor, atol):
    """One run to the tightest tolerance passes all others on its way."""
    surrogate = ByOutputBound(task.fom, reductor())
    weak_greedy(surrogate, [task.fom.parameters.parse(mu) for mu in task.training_set], atol=atol)
    return surrogate.log


def against_stock(log, atol, seconds):
    reached = [entry for entry in log if entry[0] <= atol]
    _, theirs, size = reached[0] if reached else log[-1]
    more = "" if reached else "> "
    return {"rb_greedy basis": f"{more}{size}", "rb_greedy / our time": f"{more}{theirs / seconds:.0f}"}


def rows(name, task, reductor):
    fom, training, fresh = task.fom, task.training_set, fresh_parameters(task)
    truth, fresh_truth = ([fom.output(mu) for mu in points] for points in (training, fresh))
    size = max(map(measure, truth))
    log = stock_log(task, reductor, min(RTOLS) * size)

    def run(atol, estimator):
        return SubsampledGreedy().run(fom, training, atol=atol, reductor=GoalOrientedReductor(fom, estimator=estimator))

    for rtol in RTOLS:
        runs = (partial(run, rtol * size, estimator) for estimator in (None, CertifiedEstimator()))
        (plain_seconds, plain), (seconds, result) = side_by_side(*runs)
        largest = max(measure(result.rom.output(mu) - y) for mu, y in zip(training, truth, strict=True))
        answers = [result.rom.output(mu, return_error_estimate=True) for mu in fresh]
        row = {
            "model": name,
            "rtol": rtol,
            "stop": result.stop_reason,
            "below": sum(
                (np.abs(y - exact) > bound).any() for (y, bound), exact in zip(answers, fresh_truth, strict=True)
            ),
            "infinite": sum(np.isinf(bound).any() for _, bound in answers),
            "bound / error": result.max_errs[-1] / largest,
            "basis": result.rom.order,
            "default basis": plain.rom.order,
            "seconds": seconds,
            "time / default": seconds / plain_seconds,
        }
        yield row | against_stock(log, rtol * size, seconds)


if __name__ == "__main__":
    args = arguments(__doc__, cases(None))
    warnings.filterwarnings("ignore", ".*outside the trained range")
    for name in args.cases:
        print(Table(list(rows(name, *cases(args.matrices)[name]()))).markdown(), flush=True)
