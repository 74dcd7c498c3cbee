import numpy as np
import pytest
from matplotlib.figure import Figure
from pymor.basic import StationaryRBReductor

import pymor_subsample as ps
import zoo
from pymor_subsample import plotting


def axes(**options):
    return Figure().add_subplot(**options)


@pytest.mark.parametrize("name", ["heat", "steady, no output", "LTI"])
def test_the_analysis_measures_what_stock_pymor_measures(name):
    fom, points, atol, input = zoo.CASES[name]()
    result = ps.SubsampledGreedy().run(fom, points, atol=100 * atol, input=input)
    analysis = ps.analyze(fom, result, points[:6] * 1.1, input=input)
    assert np.allclose(analysis.errors, zoo.true_errors(fom, result, points[:6] * 1.1, input))
    assert np.allclose(analysis.effectivities, 1, atol=0.3)
    assert "online speed-up" in repr(analysis)
    plotting.plot_errors(analysis, ax := axes())
    assert ax.has_data()


def test_a_comparison_prints_in_any_width(monkeypatch):
    fom, points = zoo.steady(), zoo.points(8)
    results = {
        "<ours>": ps.SubsampledGreedy().run(fom, points, atol=1e-3),
        "plain": ps.SubsampledGreedy().run(fom, points, atol=1e-2, reductor=StationaryRBReductor(fom)),
    }
    table = ps.compare(fom, results, points)
    assert [row["test error"] for row in table.rows] == pytest.approx(
        [zoo.true_errors(fom, r, points).max() for r in results.values()]
    )
    assert table.rows[1]["test estimate"] is None
    assert "&lt;ours&gt;" in table._repr_html_()
    assert len(table.markdown().splitlines()) == 4
    monkeypatch.setenv("COLUMNS", "70")
    assert max(map(len, str(table).splitlines())) <= 70
    assert all(name in str(table) for name in table.rows[0])
    widths = [bar.get_width() for bar in plotting.plot_phases(results, axes()).patches]
    assert sum(widths) == pytest.approx(sum(result.time for result in results.values()))
    with pytest.raises(ValueError, match="not a ROM of"):
        ps.analyze(zoo.block(), results["plain"], points)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_plots_show_the_run(dim):
    parts = [zoo.matrix(zoo.stiffness(i / dim, (i + 1) / dim)) * zoo.theta(f"k[{i}]", k=dim) for i in range(dim)]
    result = ps.SubsampledGreedy(ps.KDEIMSelector(1e-2), ps.CoarseTolerance(1e9)).run(
        zoo.heat(operator=sum(parts)), zoo.points(40, dim), atol=1e-7
    )
    ax = axes(projection="3d" if dim == 3 else None)
    assert plotting.plot_parameters(result, ax) is ax
    counts = [len(group.get_paths() if dim == 4 else group.get_offsets()) for group in ax.collections]
    assert counts[:2] == [40, len(result.subsample)]
    assert np.array_equal(result.labels[result.subsample], range(len(result.subsample)))
    lines = {line.get_label(): line for line in plotting.plot_convergence(result, axes()).lines}
    assert lines["largest estimate"].get_ydata().tolist() == result.max_errs
    assert lines["switch to the subsample"].get_xdata()[0] == 1.5


def test_the_singular_value_plot_marks_the_selectors_cut():
    matrix = np.diag(10.0 ** -np.arange(8))
    ax = plotting.plot_singular_values(matrix, 3e-4, axes())
    assert ax.lines[1].get_xdata()[0] == len(ps.QDEIMSelector(3e-4).select(matrix)) + 0.5
