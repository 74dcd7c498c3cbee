"""Offline speed, as ratios measured side by side. All cases together take about 15 minutes."""

import numpy as np
from common import arguments, checkerboard, coercive_reductor, side_by_side
from pymor.algorithms.greedy import rb_greedy
from pymor.models.basic import InstationaryModel
from pymor.parameters.functionals import ExpressionParameterFunctional
from pymor.reductors.parabolic import ParabolicRBReductor

from pymor_subsample import FullSelector, SubsampledGreedy, Table, subsampled_rb_greedy
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample_models import burgers_benchmark, thermal_block_benchmark


def row(case, against, theirs, ours, detail):
    times = {"their seconds": theirs, "our seconds": ours, "ratio": theirs / ours}
    return {"case": case, "against": against} | times | {"detail": detail}


def sweep(rom, parameters):
    return EstimateTask(rom, Measure(outputs=True)).run(ParameterSet.parse(rom, parameters))[:, 0]


def parabolic(args):
    """`rb_greedy` cannot stop at a true error, so a first run finds the basis size that reaches it."""
    task = thermal_block_benchmark(matrices=args.matrices)
    fom = task.fom
    mus = [fom.parameters.parse(mu) for mu in task.training_set]
    truth = [fom.output(mu) for mu in mus]

    def error(rom):
        return max(np.abs(rom.output(mu) - y).mean() for mu, y in zip(mus, truth, strict=True))

    def stock(size):
        coercivity = ExpressionParameterFunctional("min(conductivity)", fom.parameters)
        reductor = ParabolicRBReductor(fom, product=fom.h1_0_semi_product, coercivity_estimator=coercivity)
        rb_greedy(fom, reductor, mus, max_extensions=size)
        return reductor

    reductor = stock(24)
    size = next(size for size in range(1, 25) if error(reductor.reduce(size)) <= task.atol)
    (theirs, _), (ours, result) = side_by_side(
        lambda: stock(size), lambda: SubsampledGreedy().run(fom, mus, atol=task.atol)
    )
    errors = f"{error(reductor.reduce(size)):.1e} and {error(result.rom):.1e}"
    detail = f"bases {size} and {result.rom.order}; true errors {errors}"
    yield row("thermal block, 216, 1e-3", "rb_greedy, ParabolicRBReductor", theirs, ours, detail)


def coercive(args):
    task = checkerboard()
    mus = [task.fom.parameters.parse(mu) for mu in task.sampler.sample(5000)]
    (theirs, stock), (ours, own) = side_by_side(
        lambda: rb_greedy(task.fom, coercive_reductor(task.fom), mus, atol=task.atol),
        lambda: subsampled_rb_greedy(task.fom, coercive_reductor(task.fom), mus, atol=task.atol),
    )
    detail = f"bases {stock['rom'].order} and {own['rom'].order}; {own['stop_reason']}"
    yield row("3 x 3 block, 5,000, 1e-3", "rb_greedy, CoerciveRBReductor", theirs, ours, detail)


def batching(args):
    """The stock path is timed on every 20th parameter, and scaled up: each costs the same."""
    task = burgers_benchmark()
    rom = SubsampledGreedy().run(task.fom, task.training_set, atol=task.atol).rom
    estimator = rom.error_estimator.with_(fine=rom.error_estimator.fine.with_(new_type=InstationaryModel))
    stock, parameters = rom.with_(new_type=InstationaryModel, error_estimator=estimator), task.sampler.grid(1000)

    def one_by_one(model):
        return [model.output(mu, return_error_estimate=True)[1].mean() for mu in parameters[::20]]

    (theirs, expected), (single, _), (ours, estimates) = side_by_side(
        lambda: one_by_one(stock), lambda: one_by_one(rom), lambda: sweep(rom, parameters)
    )
    detail = f"estimates differ by {np.abs(estimates[::20] - expected).max():.0e}"
    yield row("sweep of the Burgers ROM, 1,000", "stock pyMOR, one by one", 20 * theirs, ours, detail)
    yield row("the same, one by one", "stock pyMOR, one by one", 20 * theirs, 20 * single, "")


def subsampling(name, task, atol):
    parameters = task.sampler.sample(10_000)
    runs = []

    def run():
        runs.append(SubsampledGreedy().run(task.fom, parameters, atol=atol))

    (ours, _), (one_sweep, _), (theirs, full) = side_by_side(
        run,
        lambda: sweep(runs[-1].rom, parameters),
        lambda: SubsampledGreedy(FullSelector()).run(task.fom, parameters, atol=atol),
    )
    case, result = f"{name}, 10,000, {atol:.0e}", runs[-1]
    phases = {phase: np.median([run.phase_times[phase] for run in runs]) for phase in result.phase_times}
    detail = f"bases {full.rom.order} and {result.rom.order}; estimates {full.evaluations:,} and {result.evaluations:,}"
    yield row(case, "FullSelector", theirs, ours, detail)
    detail = ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in phases.items())
    yield row(case, "its floor", phases["fom"] + one_sweep, ours, detail)


CASES = {
    "parabolic": parabolic,
    "coercive": coercive,
    "batching": batching,
    "burgers": lambda args: subsampling("Burgers", burgers_benchmark(), 1e-6),
    "thermal-block": lambda args: subsampling("thermal block", thermal_block_benchmark(matrices=args.matrices), 1e-5),
}

if __name__ == "__main__":
    args = arguments(__doc__, CASES)
    print(Table(line for case in args.cases for line in CASES[case](args)).markdown())
