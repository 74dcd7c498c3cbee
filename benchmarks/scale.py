"""Time and memory against the size of the training set and of the mesh. Takes about 15 minutes."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import arguments, checkerboard, side_by_side
from matplotlib.figure import Figure
from pymor.core.logger import set_log_levels
from speed import sweep

import pymor_subsample as ps
from pymor_subsample_models import burgers_benchmark, thermal_block_benchmark

SIZES = (100, 1_000, 10_000, 100_000)
MODELS = {
    "Burgers": (lambda _: burgers_benchmark(), 1e-6),
    "thermal block": (lambda matrices: thermal_block_benchmark(matrices=matrices), 1e-5),
    "3 x 3 block": (lambda _: checkerboard(), 1e-3),
}


def run(model, size, selector, matrices):
    set_log_levels({"pymor": "ERROR"})
    make, atol = MODELS[model]
    task = make(matrices)
    result = ps.SubsampledGreedy(getattr(ps, f"{selector}Selector")()).run(
        task.fom, task.sampler.sample(size), atol=atol
    )
    return {
        "model": model,
        "parameters": size,
        "selector": selector,
        "converged": result.converged,
        "basis": result.rom.order,
        "estimates per parameter": result.evaluations / size,
        "seconds": result.time,
        "selection": f"{result.phase_times['selection'] / result.time:.1%}",
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,  # Linux counts kilobytes
    }


def in_new_process(*job):
    """So that the peak memory is that of one run."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(run, *job).result()


def training(args):
    jobs = [(size, "QDEIM") for size in SIZES] + [(SIZES[-1], "KDEIM")] + [(size, "Full") for size in SIZES[:-1]]
    rows = [in_new_process(model, *job, args.matrices) for model in MODELS for job in jobs]
    ax = Figure(figsize=(6.4, 4), layout="constrained").add_subplot()
    for i, model in enumerate(MODELS):
        for selector, style, label in (("QDEIM", "o-", model), ("Full", "x--", f"{model}, no subsampling")):
            own = [row for row in rows if (row["model"], row["selector"]) == (model, selector)]
            ax.loglog(
                *([row[key] for row in own] for key in ("parameters", "seconds")), style, color=f"C{i}", label=label
            )
    ax.set(xlabel="training parameters", ylabel="offline seconds")
    ax.legend(fontsize="small")
    ax.figure.savefig(Path(__file__).parents[1] / "docs" / "scaling.png", dpi=110)
    return rows


def mesh(args):
    """Sweeps of 10,000 parameters with ROMs of one size, from meshes that differ tenfold."""
    tasks = [thermal_block_benchmark(resolution=resolution) for resolution in (85, 272)]
    results = [ps.SubsampledGreedy().run(task.fom, task.training_set, atol=task.atol) for task in tasks]
    size, parameters = min(result.rom.order for result in results), tasks[0].sampler.sample(10_000)
    roms = [result.reductor.reduce(size) for result in results]
    times = side_by_side(*(lambda rom=rom: sweep(rom, parameters) for rom in roms))
    for task, rom, (seconds, _) in zip(tasks, roms, times, strict=True):
        sizes = {"unknowns": int(task.fom.order), "basis": size, "estimator's basis": rom.error_estimator.fine.order}
        yield sizes | {"sweep seconds": seconds}


CASES = {"training": training, "mesh": mesh}

if __name__ == "__main__":
    args = arguments(__doc__, CASES)
    for case in args.cases:
        print(ps.Table(CASES[case](args), case).markdown(), end="\n\n", flush=True)
