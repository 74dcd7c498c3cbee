"""The compiled kernels against NumPy's."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.operators.constructions import LinearInputOperator

import pymor_subsample as ps
import zoo
from pymor_subsample._tools.workload import expected_solves
from pymor_subsample.operators.formula import FUNCTIONS
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.sweep import kernels
from pymor_subsample.sweep.coefficients import Batch
from pymor_subsample.sweep.compiled import chebyshev, marching
from pymor_subsample.sweep.compiled.chebyshev import ChebyshevKernel
from pymor_subsample.sweep.compiled.marching import MarchingKernel
from pymor_subsample_models import burgers
from zoo import N, X, diffusion, theta

pytest.importorskip("numba", reason="needs the extra 'fast'")
pytestmark = pytest.mark.xdist_group("numba")  # one process compiles
EVERYTHING = (
    " + ".join(f"{f}(1 + u**2 / 9)" for f in FUNCTIONS) + " - (u < x) * (u <= 1) + (u > k[0]) * (-u >= t) + 2**u"
)


def heat(**changes):
    return zoo.heat(**{"time_stepper": ps.IMEXEulerTimeStepper(80)} | changes)


def nodal(expression):
    return ps.PointwiseOperator(expression, {"u": sps.eye(N)}, data={"x": X}, parameters={"k": 2})


MODELS = {
    "symmetric": (ChebyshevKernel, lambda: heat(mass=zoo.matrix(sps.diags(1 + X)), rhs=zoo.two_sources())),
    "initial state, few values": (
        ChebyshevKernel,
        lambda: heat(initial_data=zoo.vector(1.0 * (X < 0.4)), num_values=7),
    ),
    "inputs": (ChebyshevKernel, lambda: heat(rhs=LinearInputOperator(zoo.lti().B) + zoo.two_sources())),
    "growing": (ChebyshevKernel, lambda: heat(operator=diffusion() - zoo.matrix(sps.eye(N)) * theta("30 * k[0]"))),
    "varies in time": (ChebyshevKernel, lambda: heat(operator=diffusion() * theta("1 + t[0]", t=1))),
    "convection": (MarchingKernel, lambda: heat(operator=diffusion() + zoo.convection(), num_values=9)),
    "burgers": (MarchingKernel, lambda: burgers(n=50, nt=150)),
    "every operation": (MarchingKernel, lambda: heat(operator=diffusion() + nodal(EVERYTHING) * theta("k[1] / 9"))),
    "Newton": (
        MarchingKernel,
        lambda: zoo.heat(operator=diffusion() + nodal("9 * k[0] * u**3") + nodal("sin(u) * t"), rhs=zoo.two_sources()),
    ),
}


def states(kernel, batch):
    return np.concatenate([kernel.states(Z) for _, Z in kernel.blocks(batch)])


@pytest.mark.parametrize("name", MODELS)
def test_one_query_and_a_sweep(name, monkeypatch):
    kind, fom = MODELS[name][0], MODELS[name][1]()
    points, input = (
        zoo.points(70, fom.parameters.dim, low=0.3),
        "[t[0] < 0.1, sin(40 * t[0])]" if fom.dim_input else None,
    )
    rom = ps.SubsampledGreedy().run(fom, points[:3], rtol=1e-3, input=input).rom
    both = []
    for answer in (False, True):
        monkeypatch.setattr(kernels, "pays", lambda *_, answer=answer: answer)
        both.append(kernels.kernel_for(rom))
    assert type(both[1]) is kind
    for count in (1, 70):
        expected, compiled = (
            states(kernel, Batch.of(ParameterSet.parse(fom, points[:count], input))) for kernel in both
        )
        assert np.abs(compiled - expected).max() <= 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("name", [name for name, (kind, _) in MODELS.items() if kind is ChebyshevKernel])
def test_a_large_rom_takes_lapack_in_place_of_the_compiled_loop(name, monkeypatch):
    monkeypatch.setattr(chebyshev, "BY_LAPACK", 0)
    monkeypatch.setattr(chebyshev, "run_loop", None)
    test_one_query_and_a_sweep(name, monkeypatch)


def test_a_first_query_compiles_and_a_diverging_one_is_still_named():
    rom = ps.SubsampledGreedy().run(burgers(n=100, nt=400), [0.01, 1], atol=1e-4).rom
    assert np.allclose(rom.output(0.1), zoo.stock(rom).output(0.1), atol=1e-12)
    assert isinstance(rom._kernel, MarchingKernel)
    with pytest.warns(RuntimeWarning, match="diverges at 1 of 2"):
        assert np.isnan(ps.evaluate(rom, [0.5, -0.02]).outputs).any(axis=(1, 2)).tolist() == [False, True]


def test_analyze_times_the_queries_that_a_user_gets(monkeypatch):
    fom, calls, run_loop = burgers(n=100, nt=400), [], marching.run_loop
    result = ps.SubsampledGreedy().run(fom, [0.01, 1], atol=1e-3)
    monkeypatch.setattr(
        marching, "run_loop", lambda name, *data: calls.append(expected_solves()) or run_loop(name, *data)
    )
    ps.analyze(fom, result, [0.5])
    assert None in calls


def test_a_small_run_does_not_even_import_numba():
    script = (
        "import sys; from pymor_subsample.cli import main; main(['run', 'burgers', '--set', 'n=200', '--atol', '1e-2',"
    )
    script += " '--test-size', '0']); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).returncode == 0
