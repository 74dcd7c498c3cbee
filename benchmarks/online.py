"""Using a ROM: one query, many queries, and what numba adds. Every case runs in a new process with an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

from common import arguments, side_by_side
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel

from pymor_subsample import SubsampledGreedy, Table, evaluate
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample.sweep import kernels
from pymor_subsample_models import burgers_benchmark, thermal_block_benchmark


def row(case, against, theirs, ours, first):
    times = {"their seconds": theirs, "ours": ours, "ratio": theirs / ours}
    return {"case": case, "against": against} | times | {"first call, with compiling": first}


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def reduced(task, atol):
    return SubsampledGreedy().run(task.fom, task.training_set, atol=atol).rom


def query(args):
    rom, mus = reduced(task := burgers_benchmark(), 1e-6), task.test_set[:20]
    first = timed(lambda: rom.output(0.5))
    (theirs, _), (ours, _) = side_by_side(*(lambda m=m: [m.output(mu) for mu in mus] for m in (task.fom, rom)))
    return row("one Burgers query", "the FOM", theirs / 20, ours / 20, first)


def many(args):
    """The stock ROM is timed on every 200th parameter, and scaled up."""
    rom, mus = reduced(task := thermal_block_benchmark(matrices=args.matrices), 1e-3), task.sampler.sample(100_000)
    stock, first = rom.with_(new_type=InstationaryModel), timed(lambda: evaluate(rom, mus))
    (theirs, _), (ours, _) = side_by_side(lambda: [stock.output(mu) for mu in mus[::200]], lambda: evaluate(rom, mus))
    return row("evaluate, thermal block at 1e-3, 100,000", "the stock ROM in a loop", 200 * theirs, ours, first)


def sweep(args):
    rom = reduced(task := thermal_block_benchmark(matrices=args.matrices), 1e-5)
    points = ParameterSet.parse(rom, task.sampler.sample(100_000))

    def compiled():
        return EstimateTask(rom, Measure(outputs=True)).run(points)

    first = timed(compiled)
    (theirs, _), (ours, _) = side_by_side(patch.object(kernels, "pays", lambda *_: False)(compiled), compiled)
    return row("sweep, thermal block at 1e-5, 100,000", "NumPy's kernel", theirs, ours, first)


def demo(args):
    def both(**environment):
        for model in ("burgers", "thermal-block"):
            command = [sys.executable, "-m", "pymor_subsample", "run", model]
            subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)

    (theirs, _), (ours, _) = side_by_side(lambda: both(NUMBA_DISABLE_JIT="1"), both)
    return row("the two runs of make demo, cold", "without numba", theirs, ours, None)


CASES = {"query": query, "evaluate": many, "sweep": sweep, "demo": demo}

if __name__ == "__main__":
    args, rows = arguments(__doc__, CASES), []
    for case in args.cases:
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            options = {
                "mp_context": get_context("spawn"),
                "initializer": set_log_levels,
                "initargs": ({"pymor": "ERROR"},),
            }
            with ProcessPoolExecutor(1, **options) as executor:
                rows.append(executor.submit(CASES[case], args).result())
    print(Table(rows).markdown())
