"""The benchmarks against reference values that were computed independently of this library."""

import numpy as np
import pytest
import scipy.linalg as spla
from matplotlib import pyplot as plt

import pymor_subsample as ps
from pymor_subsample_models import burgers, burgers_benchmark, thermal_block, thermal_block_benchmark, toy_function
from pymor_subsample_models.paper import reproduce
from zoo import DATA, needs_data, true_errors

DISC_MEANS = [
    ([1, 1, 1, 1], [0.63708794, 0.26794472, 0.26794472, 0.63708797]),
    ([1e-2, 1e-2, 1e-4, 0.5], [0.71371245, 0.28025410, 0.05337946, 0.75663952]),
    ([1e-5, 1e-5, 1, 0.5], [0.05995132, 0.02320350, 0.28801077, 0.71000746]),
]


@pytest.fixture(scope="module")
def burgers_outputs():
    """The paper's 100 output trajectories, by a banded solver of their own."""
    rows = []
    for viscosity in np.linspace(0.005, 1, 100):
        c, x, y = viscosity * 1e3, np.zeros(1000), [0.0]
        d, e, _ = spla.lapack.dpttrf(np.r_[np.full(999, 1 + 2 * c), 1 + c], np.full(999, -c))
        for _ in range(2000):
            x = spla.lapack.dpttrs(d, e, x + 1e-3 - x * (x - np.r_[0, x[:-1]]))[0]
            y.append(x[-1])
        rows.append(y)
    return np.array(rows)


@pytest.mark.parametrize(
    ("viscosity", "expected"),
    [
        (0.005, [0.5, 0.99999996, 1.38659064]),
        (0.1, [0.49927726, 0.93151304, 1.1871563]),
        (1, [0.34093092, 0.42761132, 0.45091657]),
    ],
)
def test_burgers_reference_values(viscosity, expected):
    assert np.allclose(burgers().output(viscosity)[0, [500, 1000, 2000]], expected, rtol=0, atol=1e-8)


@pytest.mark.xdist_group("burgers")
def test_the_papers_pivots(burgers_outputs):
    Y, tols = burgers_outputs[:, ::25], (1e-4, 1e-6, 1e-8)
    assert ps.QRSelector(1e-6).select(Y)[:10].tolist() == [0, 74, 10, 2, 31, 99, 1, 5, 18, 3]
    assert ps.QDEIMSelector(1e-4).select(Y).tolist() == [0, 1, 4, 10, 99, 26, 60]
    assert [len(ps.QRSelector(tol).select(Y)) for tol in tols] == [8, 12, 16]
    for kind in (ps.QDEIMSelector, ps.KDEIMSelector, ps.DEIMSelector):
        assert [len(kind(tol).select(Y)) for tol in tols] == [7, 11, 15]


@pytest.mark.xdist_group("burgers")
@pytest.mark.parametrize(
    ("estimator", "atol", "most"),
    [(None, 1e-2, 8), (None, 1e-6, 25), (None, 1e-8, 36), (ps.PrimalDualEstimator(), 1e-6, 36)],
)
def test_burgers_is_reduced(burgers_outputs, estimator, atol, most):
    task = burgers_benchmark()
    reductor = ps.GoalOrientedReductor(task.fom, estimator=estimator)
    result = ps.SubsampledGreedy().run(task.fom, task.training_set, atol=atol, reductor=reductor)
    outputs = ps.snapshot_matrix(result.rom, task.training_set, stride=4)
    assert result.converged
    assert result.rom.order <= most
    assert np.abs(outputs - burgers_outputs[:, ::4]).mean(axis=1).max() <= 1.25 * atol


def test_the_restricted_convection_and_the_jacobians():
    op = burgers(n=12).operator.operators[1]
    U, direction = (op.source.from_numpy(v) for v in np.random.default_rng(0).standard_normal((2, 12)))
    dofs = np.array([5, 0, 11, 4])
    restricted, needed = op.restricted(dofs)
    u, d = (restricted.source.from_numpy(V.dofs(needed)) for V in (U, direction))
    slope = (op.apply(U + direction) - op.apply(U - direction)) * 0.5  # exact for a quadratic
    assert np.allclose(restricted.apply(u).to_numpy(), op.apply(U).dofs(dofs))
    assert np.allclose(op.jacobian(U).apply(direction).to_numpy(), slope.to_numpy())
    assert np.allclose(restricted.jacobian(u).apply(d).to_numpy(), slope.dofs(dofs))


def test_the_own_mesh_matches_the_published_block():
    fom = thermal_block(num_parameters=4, num_outputs=4)
    assert 7300 < fom.order < 7700
    assert np.allclose(fom.output(DISC_MEANS[0][0])[:, -1], DISC_MEANS[0][1], atol=1e-6)
    assert thermal_block().output([1e-2, 1e-2, 1e-4])[0, -1] == pytest.approx(DISC_MEANS[1][1][1], abs=2e-5)


@needs_data
@pytest.mark.parametrize(("conductivity", "expected"), DISC_MEANS)
def test_the_published_block(conductivity, expected):
    fom = thermal_block(num_parameters=4, num_outputs=4, matrices=DATA / "ABCE.mat")
    assert np.allclose(fom.output(conductivity)[:, -1], expected, rtol=0, atol=1e-8)


@needs_data
def test_the_published_block_is_reduced():
    task = thermal_block_benchmark(matrices=DATA / "ABCE.mat")
    result = ps.SubsampledGreedy().run(task.fom, task.training_set, atol=task.atol)
    analysis = ps.analyze(task.fom, result, task.test_set[:10])
    assert result.converged
    assert result.rom.order <= 25
    assert true_errors(task.fom, result, task.training_set[::9]).max() <= 1.25 * task.atol
    assert np.all((analysis.effectivities > 0.5) & (analysis.effectivities < 2))


@pytest.mark.parametrize("fom", [burgers(n=20, nt=40), thermal_block(resolution=10, nt=2)], ids=["burgers", "block"])
def test_products_and_visualizers_work(fom, tmp_path):
    U = fom.solve([0.01] * fom.parameters.dim)
    assert all(U.norm(product)[-1] > 0 for product in fom.products.values())
    figure = fom.visualize((U, 2 * U[-1]), legend=("one", "two"))
    assert [ax.get_title() for ax in figure.axes if ax.get_title() and ax.has_data()] == ["one", "two"]
    fom.visualize(U, filename=tmp_path / "U.png")
    assert plt.imread(tmp_path / "U.png").std() > 0
    plt.close("all")


def test_the_toy_function_has_45_deim_points_mostly_on_the_boundary():
    snapshots, parameters, _ = toy_function()
    chosen = parameters[ps.DEIMSelector(1e-10).select(snapshots)]
    assert snapshots.shape == (1600, 2500)
    assert len(chosen) == 45
    assert np.isclose(np.abs(chosen).max(axis=1), 0.4).mean() > 0.5


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (burgers, {"n": 1}),
        (burgers, {"nt": 0}),
        (burgers, {"T": -1}),
        (thermal_block, {"resolution": 3}),
        (thermal_block, {"num_outputs": 2}),
    ],
)
def test_bad_sizes_are_named(make, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make(**options)


def test_quick_reproduction_sets_our_figures_beside_the_papers():
    picks, oversampling = reproduce([6, 1], quick=True)
    assert max(picks.rows, key=lambda row: row["greedy picks"] or 0)["viscosity"] == "0.0050"
    assert [row["basis (paper)"] for row in oversampling.rows] == [74, 70, 62, None]
    assert all(row["test error"] < 3e-3 for row in oversampling.rows)
    assert oversampling.rows[1]["estimates"] < oversampling.rows[0]["estimates"]
    with pytest.raises(ValueError, match="no table 7"):
        reproduce([7])
