"""What the benchmark scripts share."""

import argparse
import time
from pathlib import Path

import numpy as np
from pymor.analyticalproblems.thermalblock import thermal_block_problem
from pymor.core.logger import set_log_levels
from pymor.discretizers.builtin import discretize_stationary_cg
from pymor.parameters.functionals import ExpressionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor

from pymor_subsample import Benchmark, Sampler


def arguments(description, cases):
    """Parse the command line of a script whose parts are the keys of `cases`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}; by default all")
    parser.add_argument("--matrices", type=Path, help="the published ABCE.mat; by default the thermal block's own mesh")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(cases):
        parser.error(f"unknown case {unknown.pop()!r}")
    args.cases = args.cases or list(cases)
    set_log_levels({"pymor": "ERROR"})
    return args


def side_by_side(*functions):
    """For each function, its seconds and its last value: the median of three, or one run if that took a minute.

    The functions take turns, so that a change in the machine's load hits all alike.
    """
    seconds, values = [[] for _ in functions], [None] * len(functions)
    for _ in range(3):
        for i, function in enumerate(functions):
            if not seconds[i] or seconds[i][0] < 60:
                start = time.perf_counter()
                values[i] = function()
                seconds[i].append(time.perf_counter() - start)
    return [(float(np.median(s)), value) for s, value in zip(seconds, values, strict=True)]


def checkerboard():
    """pyMOR's stationary 3 x 3 thermal block."""
    fom, _ = discretize_stationary_cg(thermal_block_problem((3, 3)), diameter=1 / 40)
    return Benchmark(fom, Sampler({"diffusion": [(0.1, 1)] * 9}, method="random"), atol=1e-3)


def coercive_reductor(fom):
    coercivity = ExpressionParameterFunctional("min(diffusion)", fom.parameters)
    return CoerciveRBReductor(fom, product=fom.h1_0_semi_product, coercivity_estimator=coercivity)
