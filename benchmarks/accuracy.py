"""True errors against the FOM, on every training parameter. All cases together take about 12 minutes."""

from functools import cache

import numpy as np
from common import arguments

import pymor_subsample as ps
from pymor_subsample_models import burgers_benchmark, thermal_block_benchmark

SELECTORS = [ps.FullSelector, ps.QRSelector, ps.DEIMSelector, ps.QDEIMSelector, ps.KDEIMSelector]
SELECTORS += [ps.GappyEigenvectorSelector, ps.GappyClusteringSelector]
SWITCHES = {"default": None, "1": ps.CoarseTolerance(1e-2), "2": ps.StableSelection()}


class Subject:
    """A benchmark whose true outputs are computed once."""

    def __init__(self, name, task, tolerances):
        self.name, self.task, self.tolerances = name, task, tolerances
        self._truth = cache(lambda mu: task.fom.output(list(mu)))

    def errors(self, rom, parameters):
        return np.array([np.abs(self._truth(tuple(mu)) - rom.output(mu)).mean() for mu in parameters])

    def measure(self, greedy, atol, estimator=None, test_set=None, **options):
        task = self.task
        reductor = ps.GoalOrientedReductor(task.fom, estimator=estimator)
        result = greedy.run(task.fom, task.training_set, atol=atol, reductor=reductor, **options)
        row = {"converged": result.converged, "basis": result.rom.order, "subsample": len(result.subsample)}
        row |= {"estimates": result.evaluations, "seconds": result.time}
        row["training error / atol"] = float(self.errors(result.rom, task.training_set).max() / atol)
        if test_set is not None:
            errors = self.errors(result.rom, test_set)
            ratios = np.array([result.rom.estimate_output_error(mu).mean() for mu in test_set]) / errors
            row["test error / atol"] = float(errors.max() / atol)
            row["within 1.25 atol"] = f"{np.mean(errors <= 1.25 * atol):.1%}"
            row["median effectivity"] = float(np.median(ratios))
            row["effectivity in 0.5 to 2"] = f"{np.mean((ratios >= 0.5) & (ratios <= 2)):.1%}"
        return row


def tolerances(subject):
    for atol in subject.tolerances:
        row = subject.measure(ps.SubsampledGreedy(), atol, test_set=subject.task.test_set)
        yield {"atol": f"{atol:.0e}"} | row


def selectors(subject):
    for selector in SELECTORS:
        for scheme, switch in SWITCHES.items():
            row = subject.measure(ps.SubsampledGreedy(selector(), switch), subject.task.atol)
            yield {"selector": selector.__name__.removesuffix("Selector"), "scheme": scheme} | row


def estimators(subject):
    for estimator in (ps.HierarchicalEstimator(), ps.PrimalDualEstimator()):
        row = subject.measure(ps.SubsampledGreedy(), subject.task.atol, estimator, subject.task.test_set)
        yield {"estimator": type(estimator).__name__.removesuffix("Estimator")} | row


def validation(subject):
    sampler = subject.task.sampler
    for atol in (1e-3, 1e-5) if subject.name == "thermal block" else ():
        for source in (None, sampler):
            row = subject.measure(ps.SubsampledGreedy(), atol, test_set=sampler.sample(300, seed=7), validation=source)
            yield {"atol": f"{atol:.0e}", "validation": source is not None} | row


CASES = {"tolerances": tolerances, "selectors": selectors, "estimators": estimators, "validation": validation}

if __name__ == "__main__":
    args = arguments(__doc__, CASES)
    subjects = [
        Subject("Burgers", burgers_benchmark(), 10.0 ** -np.arange(2, 9)),
        Subject("thermal block", thermal_block_benchmark(matrices=args.matrices), 10.0 ** -np.arange(2, 7)),
    ]
    for case in args.cases:
        rows = [{"model": subject.name} | row for subject in subjects for row in CASES[case](subject)]
        print(ps.Table(rows, case).markdown(), end="\n\n", flush=True)
