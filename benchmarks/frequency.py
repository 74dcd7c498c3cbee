"""ROMs in the frequency domain: true errors at every pair, and time and order beside IRKA with joined bases."""

import itertools
import time
import warnings

import numpy as np
import scipy.linalg as spla
import systems
from common import arguments
from pymor.algorithms.gram_schmidt import gram_schmidt
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import LTIModel, SecondOrderModel
from pymor.reductors.basic import LTIPGReductor, SOLTIPGReductor
from pymor.reductors.h2 import IRKAReductor
from pymor.reductors.sor_irka import SORIRKAReductor
from scipy.sparse.linalg import splu

from pymor_subsample import SubsampledGreedy, Table


def response(model, mu, frequencies):
    """By SciPy alone, which is several times faster than `freq_resp`."""
    mu, second = model.parameters.parse(mu.copy()), isinstance(model, SecondOrderModel)
    parts = (model.K, model.E, model.M, model.B, model.Cp) if second else (-model.A, model.E, model.B, model.C)
    *pencil, B, C = (part.assemble(mu).matrix for part in parts)
    systems_ = (sum((1j * w) ** k * part for k, part in enumerate(pencil)) for w in frequencies)
    if isinstance(pencil[0], np.ndarray):
        return C @ np.linalg.solve(np.array(list(systems_)), B[np.newaxis])
    B, options = B if isinstance(B, np.ndarray) else B.toarray(), {"SymmetricMode": True}
    return np.array(
        [C @ splu(K.tocsc(), "MMD_AT_PLUS_A", 0.01, relax=1, options=options).solve(B + 0j) for K in systems_]
    )


def largest_error(rom, task, truth, enough=np.inf):
    error = 0.0
    for mu, H in zip(task.training_set, truth, strict=True):
        if (error := max(error, spla.norm(H - response(rom, mu, task.frequencies), axis=(1, 2)).max())) > enough:
            break
    return error


def irka(task, truth, tolerance, order):
    """Local bases at the first points of a Sobol sequence, joined, until the Galerkin ROM is within the tolerance.

    Only IRKA, the joining and the last projection are timed; an oracle says when to stop. IRKA is cut off after five
    iterations, which favours it in time.
    """
    fom, seconds = task.fom, 0.0
    basis = fom.solution_space.empty()
    for count, row in enumerate(task.sampler.sample(16, seed=1), 1):
        start, mu = time.perf_counter(), fom.parameters.parse(row.copy())
        local = (IRKAReductor if isinstance(fom, LTIModel) else SORIRKAReductor)(fom, mu)
        local.reduce(order, maxit=5)
        basis.append(local.V)
        basis.append(local.W)
        gram_schmidt(basis, rtol=1e-10, copy=False)
        seconds += time.perf_counter() - start
        start = time.perf_counter()
        rom = (LTIPGReductor if isinstance(fom, LTIModel) else SOLTIPGReductor)(fom, basis, basis).reduce()
        projection = time.perf_counter() - start
        if (error := largest_error(rom, task, truth, 1.25 * tolerance) / tolerance) <= 1.25 or count == 16:
            return seconds + projection, len(basis), count, error


def compare(name, task):
    result = SubsampledGreedy().run(task.fom, task.training_set, frequencies=task.frequencies, rtol=task.rtol)
    truth = np.array([response(task.fom, mu, task.frequencies) for mu in task.training_set])
    with warnings.catch_warnings(action="ignore"):
        seconds, order, count, error = irka(task, truth, result.tolerance, 10)
    return {
        "model": name,
        "converged": result.converged,
        "error / tolerance": largest_error(result.rom, task, truth) / result.tolerance,
        "pairs solved": f"{result.fom_solves / truth[:, :, 0, 0].size:.2%}",
        "order": int(result.rom.order),
        "seconds": result.time,
        "IRKA: parameters": count,
        "its error / tolerance": error,
        "its order": order,
        "its seconds": seconds,
        "ratio": seconds / result.time,
    }


def unseen_inputs(args):
    """The largest error in time over the largest output, at five training parameters."""
    task = systems.microthruster(args.matrices.with_name("T2DAL_BCI.mat"))
    rom = SubsampledGreedy().run(task.fom, task.training_set, frequencies=task.frequencies, rtol=task.rtol).rom
    inputs = {"step": "[1.]", "pulse": "[(1 < t[0] < 2) * 1.]", "chirp": "[sin(t[0]**2)]"}
    models, row = [m.with_(T=10.0, time_stepper=ImplicitEulerTimeStepper(500)) for m in (task.fom, rom)], {}
    for (name, input), mu in itertools.product(inputs.items(), task.training_set[:5]):
        y, reduced = (model.output(mu, input) for model in models)
        row[name] = max(row.get(name, 0), np.abs(y - reduced).max() / np.abs(y).max())
    return {"model": "microthruster in time"} | row


CASES = {
    "microthruster": lambda a: compare("microthruster", systems.microthruster(a.matrices.with_name("T2DAL_BCI.mat"))),
    "thermal-block": lambda a: compare("thermal block", systems.thermal_block(a.matrices)),
    "cantilever": lambda a: compare("cantilever", systems.cantilever()),
    "inputs": unseen_inputs,
}

if __name__ == "__main__":
    args = arguments(__doc__, CASES)
    print(Table(CASES[case](args) for case in args.cases).markdown())
