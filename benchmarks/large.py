"""Where the FOM solves are the cost: beside POD, large meshes, batches, and NGSolve."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import arguments, side_by_side
from pymor.algorithms.pod import pod
from pymor.reductors.basic import InstationaryRBReductor

from pymor_subsample import SubsampledGreedy, Table, evaluate
from pymor_subsample_models import thermal_block_benchmark

PROLOGUE = """
import json, resource, numpy as np, pymor.basic as pm, pymor_subsample as ps, pymor_subsample_models as models
pm.set_log_levels({"pymor": "ERROR"})
"""
EPILOGUE = """
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
worst = result.max_err_mus[-1]
error = np.linalg.norm(fom.output(worst) - result.rom.output(worst), axis=0).mean() / result.tolerance
figures = {"unknowns": int(fom.order), "converged": result.converged, "basis": int(result.rom.order), "MB": megabytes}
print(json.dumps(figures | {"error": error, "seconds": result.time} | result.phase_times))
"""
BLOCK = """
task = models.thermal_block_benchmark(resolution={})
result = ps.SubsampledGreedy().run(fom := task.fom, task.training_set, atol={})
"""
CHECKERBOARD = """
from pymor.parallel.mpi import MPIPool
problem = pm.thermal_block_problem((3, 3)).with_(outputs=[("l2", pm.ConstantFunction(1.0, 2))])
fom = pm.discretize_stationary_cg(problem, diameter=1 / 224)[0]
parameters = ps.Sampler({{"diffusion": [(0.1, 1)] * 9}}, method="random").sample(500)
result = ps.SubsampledGreedy(batch={0}).run(fom, parameters, rtol=1e-4, pool=MPIPool() if {0} > 1 else None)
"""


def in_a_process(script, launcher=(), **environment):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "script.py")).write_text(PROLOGUE + script + EPILOGUE)
        command = [*launcher, sys.executable, path]
        done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def row(case, against, theirs, ours, detail):
    figures = {"theirs": theirs, "ours": ours, "ratio": theirs and ours / theirs}
    return {"case": case, "against": against} | figures | {"detail": detail}


def describe(run):
    phases = ", ".join(f"{phase} {run[phase]:.1f} s" for phase in ("fom", "reduction", "sweep"))
    return f"basis {run['basis']}, {run['error']:.2f} atol at the worst estimate, {run['MB']:.0f} MB; {phases}"


def against_pod(args):
    """An oracle tells POD how many trajectories it needs, and how many modes. Finding that out is not timed."""
    task = thermal_block_benchmark(matrices=args.matrices)
    fom, parameters = task.fom, task.training_set
    truth = np.array([fom.output(mu) for mu in parameters])

    def error(rom):
        return np.abs(evaluate(rom, parameters).outputs - truth).mean(axis=2).max()

    def reduced(mus, modes=None):
        snapshots = fom.solution_space.empty(reserve=101 * len(mus))
        for mu in mus:
            snapshots.append(fom.solve(mu))
        return InstationaryRBReductor(fom, pod(snapshots, modes=modes)[0], check_orthonormality=False)

    def fewest(seed, atol):
        order = np.random.default_rng(seed).permutation(len(parameters))
        for count in (*range(2, 12), *range(12, 24, 2), *range(24, 49, 4)):
            if error((reductor := reduced(mus := parameters[order[:count]])).reduce()) <= atol:
                break
        sizes = range(4, len(reductor.bases["RB"]) + 1)
        return mus, next((size for size in sizes if error(reductor.reduce(size)) <= atol), None)

    for atol in (1e-3, 1e-5):
        draws = [fewest(seed, atol) for seed in range(5)]
        mus, modes = sorted(draws, key=lambda draw: len(draw[0]))[2]
        (theirs, _), (ours, result) = side_by_side(
            lambda mus=mus, modes=modes: reduced(mus, modes).reduce(),
            lambda atol=atol: SubsampledGreedy().run(fom, parameters, atol=atol),
        )
        detail = f"{[len(mus) for mus, _ in draws]} trajectories, {modes} modes; "
        detail += f"ours {result.fom_solves} and {result.rom.order}"
        yield row(
            f"thermal block, {atol:.0e}, seconds",
            "POD",
            theirs,
            ours,
            f"{detail}, {error(result.rom) / atol:.2f} atol",
        )


def million(args):
    for resolution, atol in ((270, 1e-5), (1000, 1e-3)):
        run = in_a_process(BLOCK.format(resolution, atol))
        detail = f"converged: {run['converged']}, in {run['seconds']:.0f} s; {describe(run)}"
        yield row(f"thermal block, {run['unknowns']:,} unknowns, {atol:.0e}, MB", "", None, run["MB"], detail)


def batch(args):
    mpiexec = [
        shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"),
        "-hosts",
        "127.0.0.1",
        "-launcher",
        "fork",
        "-n",
        "2",
    ]
    one = in_a_process(CHECKERBOARD.format(1), OMP_NUM_THREADS="1")
    two = in_a_process(CHECKERBOARD.format(2), mpiexec, OMP_NUM_THREADS="1")
    case, detail = (
        f"3 x 3 block, {one['unknowns']:,} unknowns, batch=2, two ranks, seconds",
        f"{describe(two)}; against {describe(one)}",
    )
    yield row(case, "batch=1, one thread", one["seconds"], two["seconds"], detail)


def ngsolve(args):
    from ngsolve_models import heat

    parameters = np.random.default_rng(0).uniform(0.1, 1, (200, 2))
    foms = [heat(100, 50, in_numpy) for in_numpy in (True, False)]
    runs = [[SubsampledGreedy().run(fom, parameters, atol=1e-6) for fom in foms] for _ in range(3)]
    theirs, ours = np.median([[result.phase_times["reduction"] for result in pair] for pair in runs], axis=0)
    detail = "bases {} and {}".format(*(result.rom.order for result in runs[0]))
    yield row("NGSolve heat equation, seconds of reduction", "the same matrices in NumPy", theirs, ours, detail)


CASES = {"pod": against_pod, "million": million, "batch": batch, "ngsolve": ngsolve}

if __name__ == "__main__":
    args = arguments(__doc__, CASES)
    print(Table(line for case in args.cases for line in CASES[case](args)).markdown())
