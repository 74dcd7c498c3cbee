"""Three-dimensional meshes, at `rtol=1e-4`. All cases together take about 20 minutes, and need the extra `direct`."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import arguments, side_by_side
from pymor.basic import CoerciveRBReductor, ExpressionParameterFunctional, rb_greedy, set_log_levels
from solid_models import bracket, cube

from pymor_subsample import SparseLUSolver, SubsampledGreedy, Table, evaluate

MODELS = {
    "cube": cube,
    "bracket": bracket,
    "contrast": partial(cube, contrast=1000),
    "in-time": partial(cube, steps=100),
    "large": partial(cube, cells=58),
}
BEFORE = "15fe7eb"  # the last commit at which stock models were left to pyMOR's solver
CHECKED = 5  # training parameters at which the true error is taken
RTOL = 1e-4


def with_solver(fom, solver):
    owner = "time_stepper" if hasattr(fom, "time_stepper") else "operator"
    return fom.with_(**{owner: getattr(fom, owner).with_(solver=solver)})


def measure(name, backend):
    """One run, as a user without any option makes it. 'superlu' hides the extra `direct`."""
    if backend == "superlu":
        from pymor_subsample.operators import pardiso

        pardiso.library = lambda: None
    set_log_levels({"pymor": "ERROR"})
    fom, points = MODELS[name]()
    result = SubsampledGreedy().run(fom, points, rtol=RTOL)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    start = time.perf_counter()
    truth = np.array([with_solver(fom, SparseLUSolver()).output(mu) for mu in points[:CHECKED]])
    one_solve = (time.perf_counter() - start) / CHECKED
    error = np.linalg.norm(evaluate(result.rom, points[:CHECKED]).outputs - truth, axis=1).mean(axis=1).max()
    row = {"unknowns": int(fom.order), "end": result.stop_reason, "basis": int(result.rom.order)}
    row |= {"error / tolerance": error / result.tolerance, "MB": megabytes, "seconds": result.time}
    return (
        row | {phase: result.phase_times[phase] for phase in ("fom", "reduction", "sweep")} | {"one solve": one_solve}
    )


def in_a_process(name, backend, source):
    script = f"import json, solids; print(json.dumps(solids.measure({name!r}, {backend!r})))"
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    options = {"cwd": Path(__file__).parent, "env": environment, "stdout": subprocess.PIPE, "check": True}
    return json.loads(subprocess.run([sys.executable, "-c", script], **options).stdout.splitlines()[-1])


def against_the_commit(name):
    checkout = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", BEFORE], cwd=checkout, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        Path(folder, "models").rename(Path(folder, "pymor_subsample_models"))
        runs = {BEFORE: in_a_process(name, None, folder)}
    runs |= {backend: in_a_process(name, backend, checkout) for backend in ("pardiso", "superlu")}
    for label, run in runs.items():
        yield {"case": name, "run": label} | run | {"times faster": runs[BEFORE]["seconds"] / run["seconds"]}


def large():
    run = in_a_process("large", "pardiso", Path(__file__).resolve().parents[1])
    yield {"case": "large"} | run | {"in solves": run["seconds"] / run["one solve"]}


def against_rb_greedy():
    """Both have SuperLU. An oracle stops `rb_greedy` at its first basis whose true error is within ours."""
    fom, points = cube()
    fom, mus = with_solver(fom, SparseLUSolver("superlu")), [fom.parameters.parse(mu) for mu in points]
    quick = with_solver(fom, SparseLUSolver())
    truth = np.array([quick.output(mu) for mu in mus])

    def error(rom):
        return np.abs(evaluate(rom, mus).outputs - truth).max()

    def stock(size):
        product = fom.operator.assemble(fom.parameters.parse(np.ones(8))).with_(solver=SparseLUSolver("superlu"))
        coercivity = ExpressionParameterFunctional("min(k)", fom.parameters)
        reductor = CoerciveRBReductor(fom, product=product, coercivity_estimator=coercivity)
        rb_greedy(fom, reductor, mus, max_extensions=size)
        return reductor

    ours = partial(SubsampledGreedy().run, fom, mus, rtol=RTOL)
    result = ours()
    reductor = stock(3 * result.rom.order // 2)
    size = next(
        size for size in range(1, len(reductor.bases["RB"])) if error(reductor.reduce(size)) <= error(result.rom)
    )
    (theirs, _), (seconds, _) = side_by_side(partial(stock, size), ours)
    row = {"their basis": size, "basis": result.rom.order, "error / tolerance": error(result.rom) / result.tolerance}
    yield {"case": "rb-greedy"} | row | {"their seconds": theirs, "seconds": seconds, "times faster": theirs / seconds}


CASES = {name: partial(against_the_commit, name) for name in MODELS} | {"large": large, "rb-greedy": against_rb_greedy}

if __name__ == "__main__":
    for case in arguments(__doc__, CASES).cases:
        print(Table(list(CASES[case]())).markdown(), flush=True)
