"""Newton ROMs and affine expansions: right against the FOM, equal to pyMOR's own path, and free of the mesh."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps
from pymor.basic import ExpressionFunction, GenericFunction, LineDomain, discretize_stationary_fv
from pymor.core.pickle import dumps
from pymor.operators.numpy import NumpyMatrixBasedOperator

import pymor_subsample as ps
import zoo
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample.sweep.coefficients import Batch
from pymor_subsample.sweep.kernels import kernel_for
from zoo import N, X, diffusion, heat, steady

pytestmark = pytest.mark.filterwarnings("error:Every ROM solve")
ONE, D = sps.eye(N), sps.diags([1.0, -1.0], [0, -1], shape=(N + 1, N)) * (N + 1)
EDGES, SIZES = {"x": np.linspace(0, 1, N + 1)}, {"k": 2}
MEAN, POINTS = abs(D) / (2 * N + 2), zoo.points(20, low=0.3, high=0.8)


def nodal(expression, arguments=True, spread=None):
    return ps.PointwiseOperator(expression, {"u": ONE} if arguments else None, spread, {"x": X}, SIZES)


class Assembled(NumpyMatrixBasedOperator):
    """Known only through its matrix, whose pattern changes."""

    source = range = zoo.SPACE
    parameters_own = SIZES

    def _assemble(self, mu=None):
        conductivity = np.exp(-(((EDGES["x"] - mu["k"][0]) / 0.3) ** 2))
        return sps.csc_matrix(D.T @ sps.diags(conductivity) @ D + sps.eye(N, k=5) * 1e-6 * (mu["k"][1] > 0.7))


def problem(**changes):
    parts = {"rhs": zoo.ConstantFunction(10.0, 2), "diffusion": zoo.ConstantFunction(1.0, 2)}
    domain = changes.pop("domain", zoo.RectDomain())
    return zoo.StationaryProblem(domain, outputs=zoo.TWO_OUTPUTS[1:], **parts | changes)


def cg(**changes):
    return zoo.discretize_stationary_cg(problem(**changes), diameter=1 / 12)[0]


def smooth(text="1 + exp(-9 * (x[0] - k[0])**2 - k[1] * x[1])"):
    return ExpressionFunction(text, 2, SIZES)


def reaction():
    parts = {"nonlinear_reaction": "k[0] * 40 * x[0]**3", "nonlinear_reaction_derivative": "k[0] * 120 * x[0]**2"}
    parts |= {"rhs": "20 * k[1] + 0 * x[0]", "diffusion": "1 + 0 * x[0]"}
    functions = {name: ExpressionFunction(text, 1, SIZES if "k" in text else {}) for name, text in parts.items()}
    return discretize_stationary_fv(zoo.StationaryProblem(LineDomain(), **functions), diameter=1 / 60)[0]


MODELS = {
    "Newton, formula": lambda: steady(operator=diffusion() + nodal("30 * k[1] * sinh(u) * x")),
    "Newton, quadrature": lambda: steady(
        operator=diffusion() + ps.PointwiseOperator("u**2 * g", {"u": MEAN, "g": D}, D.T)
    ),
    "Newton, steps": lambda: heat(operator=diffusion() + nodal("(1 + 50 * t) * k[0] * u**3")),
    "Newton, restricted": lambda: heat(operator=diffusion() + zoo.LocalCubic(N) * zoo.theta("90 * k[0]")),
    "Newton, parameter inside": lambda: steady(operator=diffusion() + zoo.LocalCubic(N, zoo.theta("90 * k[0]"))),
    "IMEX, formula": lambda: heat(operator=diffusion() + nodal("k[0] * u**3 * cos(t)"), time_stepper=zoo.IMEX),
    "nonlinear output": lambda: steady(output_functional=nodal("exp(u) * k[0]", spread=np.ones((1, N)) / N)),
    "reaction": reaction,
    "linear formula": lambda: steady(
        operator=diffusion() + ps.PointwiseOperator("exp(-30 * (x - k[0])**2) * g", {"g": D}, D.T, EDGES, SIZES)
    ),
    "moving source": lambda: heat(rhs=nodal("50 * exp(-40 * (x - k[0] * 5 * t)**2)", False)),
    "initial state": lambda: heat(initial_data=nodal("sin(9 * k[0] * x)", False), mass=zoo.matrix(sps.diags(1 + X))),
    "assembled": lambda: steady(operator=diffusion() + Assembled()),
    "diffusion and source": lambda: cg(diffusion=smooth(), rhs=smooth("sin(7 * k[0] * x[1])")),
    "advection": lambda: cg(advection=smooth("[9 * cos(k[0] * x[1]), sin(k[1] * x[0])]"), reaction=smooth()),
    "Dirichlet data": lambda: cg(dirichlet_data=smooth()),
    "Robin data": lambda: cg(domain=zoo.RectDomain(left="robin"), robin_data=(smooth(), zoo.ConstantFunction(1.0, 2))),
    "plain function": lambda: cg(diffusion=GenericFunction(lambda x, mu: 1 + x[..., 0] ** mu["k"][0], 2, (), SIZES)),
    "finite volumes": lambda: discretize_stationary_fv(problem(diffusion=smooth()), diameter=1 / 8)[0],
}


@pytest.mark.parametrize("name", MODELS)
def test_the_rom_is_right_batched_and_pymors(name):
    fom = MODELS[name]()
    points = POINTS[:10] if "Newton" in name else POINTS
    result = ps.SubsampledGreedy().run(fom, points, rtol=1e-4)
    rom, few = result.rom, ParameterSet.parse(fom, points[:3])
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance  # through pyMOR's own solvers
    Z = np.concatenate([block for _, block in kernel_for(rom).blocks(Batch.of(few))])
    for i, mu in enumerate(few):
        expected = zoo.stock(rom).solve(mu).to_numpy()
        for states in (kernel_for(rom).states(Z[:, :, i].T), rom.solve(mu).to_numpy()):
            assert np.abs(states - expected).max() <= 1e-7 * np.abs(expected).max()
    task = EstimateTask(rom, Measure(fom.dim_output > 0))
    assert np.allclose(
        task.batched()[0](Batch.of(few))[:, 0], [task.one(mu)[0] for mu in few], atol=result.tolerance / 50
    )


@pytest.mark.parametrize("source", ["exp(-9 * (x[0] - k[0])**2)", "1 + 0 * k[0]"])
def test_the_rom_does_not_grow_with_the_mesh(source):
    sizes = []
    for diameter in (1 / 10, 1 / 50):
        fom = zoo.discretize_stationary_cg(problem(diffusion=smooth(), rhs=smooth(source)), diameter=diameter)[0]
        sizes.append(len(dumps(ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-2).rom)))
    assert sizes[1] < 1.6 * sizes[0]


def test_the_error_of_an_expansion_is_part_of_the_estimate():
    """A single basis vector is exact here, so all of the error is the expansion's."""
    sensor = nodal("exp(-50 * (x - k[0])**2) * u", spread=np.ones((1, N)))
    fom = steady(operator=zoo.matrix(zoo.stiffness(0, 1)) * zoo.theta("k[1]"), output_functional=sensor)
    analysis = ps.analyze(fom, ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-2), POINTS)
    assert analysis.errors.max() > 1e-7
    assert analysis.estimates.max() == pytest.approx(analysis.errors.max(), rel=0.1)


def test_a_parameter_without_a_solution_spares_the_others():
    fom = steady(
        operator=zoo.matrix(zoo.stiffness(0, 1)) - nodal("k[0] * exp(u)"), rhs=zoo.vector(X) * zoo.theta("k[1]")
    )
    rom = ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-5).rom
    ((_, Z),) = kernel_for(rom).blocks(Batch.of(ParameterSet.parse(fom, [[0.5, 0.5], [9, 0.5], [0.7, 0.4]])))
    assert np.isfinite(Z).all(axis=(0, 1)).tolist() == [True, False, True]
    assert np.allclose(rom.output_functional.matrix @ Z[0, :, 2], fom.output([0.7, 0.4]), rtol=1e-3)


@pytest.mark.parametrize("name", ["linear formula", "assembled", "reaction"])
def test_a_checkpoint_resumes(name, tmp_path):
    first, again = (
        ps.SubsampledGreedy().run(MODELS[name](), POINTS, rtol=1e-4, checkpoint=tmp_path / "c") for _ in "12"
    )
    assert again.fom_solves == 0
    assert np.allclose(*(r.reductor.reconstruct(r.rom.solve([0.5, 0.5])).to_numpy() for r in (first, again)), atol=1e-8)


def test_estimates_that_go_one_by_one_are_few_and_their_cost_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="One error estimate takes"):
        result = ps.SubsampledGreedy().run(zoo.fv_burgers(), np.linspace(1, 2, 60), atol=3e-2)
    assert result.converged
    assert max(iteration.evaluations for iteration in result.history[:3]) <= 16


FILE = """
equation = "M u' + A u = f"
file = "parts.mat"
[parameters]
k = { range = [0.3, 0.8], size = 2 }
[matrices]
operator = [
  { key = "K", coefficient = "k[0]" },
  { formula = "k[1] * u**3", coefficient = 9 },
  { formula = "u**2 * g", arguments = { u = { key = "mean" }, g = { key = "D" } }, spread = { key = "Dt" } },
]
source = { formula = "c * exp(-40 * (x - t)**2)", data = { x = { key = "x" }, c = 50 } }
[time]
end = 0.2
steps = 20
"""


@pytest.mark.parametrize("stepper", ["implicit-euler", "imex-euler"])
def test_formulas_in_a_model_file(tmp_path, stepper):
    scipy.io.savemat(tmp_path / "parts.mat", {"K": D.T @ D, "mean": MEAN, "D": D, "Dt": D.T / 50, "x": X})
    (path := tmp_path / "model.toml").write_text(f'{FILE}stepper = "{stepper}"')
    operator = zoo.matrix(D.T @ D) * zoo.theta("k[0]") + zoo.Cubic(N, zoo.theta("9 * k[1]"))
    fom = heat(
        operator=operator + ps.PointwiseOperator("u**2 * g / 50", {"u": MEAN, "g": D}, D.T),
        rhs=nodal("50 * exp(-40 * (x - t)**2)", False),
        time_stepper={"imex-euler": ps.IMEXEulerTimeStepper}.get(stepper, zoo.ImplicitEulerTimeStepper)(20),
    )
    assert np.allclose(*(model.solve([0.4, 0.6]).to_numpy() for model in (fom, ps.load_model(path))))
    path.write_text(FILE.replace('"Dt"', '"K"'))
    with pytest.raises(ValueError, match="operator 3: the number of points is unclear"):
        ps.load_model(path)
