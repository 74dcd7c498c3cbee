"""Plots of runs and analyses. Each function draws on `ax`, or on a new figure, and returns the axes."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from pymor.parameters.base import Mu

from .._tools.table import printable
from ..greedy.result import GreedyResult
from ..local_models import PiecewiseModel, is_inside, places_of
from ..operators.harmonic import feedthrough, harmonic_form, with_frequencies
from ..parameters import ParameterSet, component_names, parameters_of
from ..selectors.interface import checked_matrix
from ..selectors.svd import rank_for
from .analysis import Analysis

MOST_POINTS = 2000


def plot_convergence(result: GreedyResult, ax: Axes | None = None) -> Axes:
    """The largest error of each iteration, with the tolerance, the stage switch and the re-admissions."""
    ax = _axes(ax)
    errors = np.array(result.max_errs)
    errors[~np.isfinite(errors) | (errors <= 0)] = np.nan
    ax.plot(errors, "o-", markersize=4, label="largest estimate")
    again = [i for i, iteration in enumerate(result.history) if iteration.readmitted]
    if again:
        ax.plot(again, errors[again], "s", color="C3", markersize=9, fillstyle="none", label="re-admission")
    stages = [iteration.stage for iteration in result.history]
    if 2 in stages:
        ax.axvline(stages.index(2) - 0.5, color="C2", linestyle=":", label="switch to the subsample")
    per_output = isinstance(result.tolerance, np.ndarray)
    level = 1.0 if per_output else float(result.tolerance)
    if level:
        ax.axhline(level, color="0.4", linestyle="--", label="tolerance")
    ax.set(
        xlabel="iteration",
        ylabel="error" + " / tolerance" * per_output,
        yscale="log" if np.isfinite(errors).any() else "linear",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def plot_parameters(result: GreedyResult, ax: Axes | None = None) -> Axes:
    """The training set (coloured by cluster after `KDEIMSelector`), the subsample, and the greedy's picks.

    For a ROM in pieces, it shows those instead, each with the size of its basis.


    One parameter is drawn on a line, two in the plane, three in space (if `ax` is three-dimensional or not given),
    and more as parallel coordinates. Of a large training set, 2,000 points are drawn.
    """
    values, names = result.training_set.real, list(map(_text, component_names(parameters_of(result.rom))))
    if isinstance(result.rom, PiecewiseModel):
        return _pieces(result, _axes(ax))
    if not names:
        raise ValueError("the model has no parameters to plot")
    ax = _axes(ax, projection=_projection(result))

    logs = [_spread_by_decades(column) for column in values.T]
    shown = _thinned(np.arange(len(values) if result.labels is None else len(result.labels)))
    colours = "0.75" if result.labels is None else colormaps["tab20"](result.labels[shown] % 20)
    picks = np.unique([iteration.index for iteration in result.history[:-1]]).astype(int)
    groups: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("training set", shown, {"color": colours, "s": 14, "linewidths": 0}),
        ("subsample", _thinned(result.subsample), {"color": "black", "s": 45, "marker": "x"}),
        ("greedy picks", picks, {"edgecolors": "C3", "facecolors": "none", "s": 110}),
    ]
    if len(names) <= 2:
        for height, (label, indices, style) in enumerate(groups):
            y = values[indices, 1] if len(names) == 2 else np.full(len(indices), height)
            ax.scatter(values[indices, 0], y, label=label, **style)
        ax.set(xlabel=names[0], xscale="log" if logs[0] else "linear")
        if len(names) == 1:
            ax.set(yticks=range(3), yticklabels=[label for label, _, _ in groups], ylim=(-0.5, 2.5))
            return ax
        ax.set(ylabel=names[1], yscale="log" if logs[1] else "linear")
    else:
        values = np.column_stack([np.log10(c) if log else c for c, log in zip(values.T, logs, strict=True)])
        names = [f"log10 {name}" if log else name for name, log in zip(names, logs, strict=True)]
        if ax.name == "3d" and len(names) == 3:
            _in_space(ax, values, names, groups)
        else:
            _parallel_coordinates(ax, values, names, groups)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1, handletextpad=0.4)
    return ax


def _pieces(result: GreedyResult, ax: Axes) -> Axes:
    """Over the one or two axes with most cuts. Pieces that differ only along others lie on top of each other."""
    rom, values, w = result.rom, result.training_set, result.frequencies
    rng, names = np.random.default_rng(0), [*map(_text, component_names(parameters_of(rom))), "angular frequency"]
    chosen = _thinned(np.arange(len(values))) if w is None else rng.integers(len(values), size=MOST_POINTS)
    places = places_of(values[chosen], 0 if w is None else rng.choice(w, len(chosen)))
    cuts = [len(np.unique(ends)) * (np.ptp(column) > 0) for ends, column in zip(rom.boxes.T, places.T, strict=True)]
    x, y = (
        sorted(np.argsort(np.negative(cuts), kind="stable")[:2])
        if np.count_nonzero(cuts) > 1
        else (np.argmax(cuts), None)
    )
    for index, (piece, box) in enumerate(zip(rom.pieces, rom.boxes, strict=True)):
        own = places[is_inside(places, box)]
        xs, ys = own[:, x], np.full(len(own), piece.order) if y is None else own[:, y]
        ax.scatter(xs, ys, color=colormaps["tab20"](index % 20), s=14, linewidths=0)
        if len(own):
            frame = {"boxstyle": "round", "facecolor": "white", "edgecolor": colormaps["tab20"](index % 20)}
            ax.text(np.median(xs), np.median(ys), str(piece.order), ha="center", va="center", bbox=frame)
    ax.set(xlabel=names[x], xscale="log" if _spread_by_decades(places[:, x]) else "linear")
    if y is None:
        ax.set(ylabel="basis size", ylim=(0, 1.15 * rom.order))
    else:
        ax.set(ylabel=names[y], yscale="log" if _spread_by_decades(places[:, y]) else "linear")
    ax.set_title(f"{len(rom.pieces)} pieces, and the sizes of their bases")
    return ax


def plot_singular_values(snapshots: ArrayLike, tol: float | None = None, ax: Axes | None = None) -> Axes:
    """The singular values of a snapshot matrix over the largest, and where a selector with this `tol` cuts them."""
    values = np.linalg.svd(checked_matrix(snapshots), compute_uv=False)
    ax = _axes(ax)
    relative = np.maximum(values / (values[0] or 1), 1e-18)
    ax.semilogy(np.arange(1, len(values) + 1), relative, "o-", markersize=3)
    if tol is not None:
        rank = rank_for(values, tol)
        ax.axvline(rank + 0.5, color="C3", linestyle="--", label=f"cut-off {tol:g} keeps {rank}")
        ax.legend()
    ax.set(xlabel="index", ylabel="singular value / largest")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_errors(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """The true error over time and test parameter; for a stationary model, error and estimate over the parameter."""
    ax = _axes(ax)
    single = analysis.test_set.shape[1] == 1
    x = analysis.test_set[:, 0].real if single else np.argsort(np.argsort(analysis.errors))
    x, order = np.unique(x, return_index=True)
    label = _text(analysis.names[0]) if single else "test parameter, by rising error"
    if len(analysis.times) == 1:
        ax.semilogy(x, analysis.errors[order], "o", markersize=4, label="true error")
        ax.semilogy(x, analysis.estimates[order], "x", markersize=4, label="estimate")
        ax.set(xlabel=label, ylabel="error")
        ax.legend()
        return ax
    errors = analysis.errors_over_time[order]
    top = errors[np.isfinite(errors)].max(initial=0) or 1
    norm = LogNorm(top * 1e-4, top)
    columns = np.argsort(analysis.times)
    in_frequency = analysis.frequencies is not None
    if in_frequency:
        ax.set_xscale(_frequency_scale(analysis.times))
    mesh = ax.pcolormesh(
        analysis.times[columns],
        x,
        errors[:, columns].clip(norm.vmin, top),
        norm=norm,
        shading="nearest",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="true error")
    ax.set(xlabel="angular frequency" if in_frequency else "time", ylabel=label)
    return ax


def plot_bode(result: GreedyResult, mu: Mu | ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The Frobenius norms of the FOM's and the ROM's transfer function, and of their difference.

    `mu` is by default the training parameter with the largest estimate. The FOM is solved there at all frequencies.
    """
    if result.frequencies is None:
        raise ValueError("a Bode plot needs the result of a run with frequencies=")
    fom, w, ax = result.reductor.fom, np.sort(result.frequencies), _axes(ax)
    point = ParameterSet.parse(fom, [result.max_err_mus[-1] if mu is None else mu], needs_input=False)
    H, reduced = (
        np.array([harmonic.output(pair) for pair in with_frequencies(point, w)]) + feedthrough(fom, point.mu(0))
        for harmonic in map(harmonic_form, (fom, result.rom))
    )
    for values, style, label in ((H, "-", "FOM"), (reduced, "--", "ROM"), (H - reduced, "-", "error")):
        ax.semilogy(w, np.linalg.norm(values, axis=(1, 2)), style, label=label)
    if not isinstance(result.tolerance, np.ndarray) and result.tolerance:
        ax.axhline(result.tolerance, color="0.4", linestyle=":", label="tolerance")
    values = ", ".join(f"{value:.3g}" for value in point.values[0][:6])
    ax.set(
        xlabel="angular frequency",
        ylabel="Frobenius norm",
        xscale=_frequency_scale(w),
        title=values and f"at mu = ({values})",
    )
    ax.legend()
    return ax


def _frequency_scale(w: np.ndarray) -> str:
    return "log" if _spread_by_decades(w) else "linear"


def plot_phases(results: GreedyResult | Mapping[str, GreedyResult], ax: Axes | None = None) -> Axes:
    """The seconds in each phase, for one run or stacked for several named ones."""
    ax = _axes(ax)
    if isinstance(results, GreedyResult):
        ax.barh(list(results.phase_times), list(results.phase_times.values()))
    else:
        left = np.zeros(len(results))
        for phase in next(iter(results.values())).phase_times:
            seconds = [result.phase_times[phase] for result in results.values()]
            ax.barh([_text(str(name)) for name in results], seconds, left=left, label=phase)
            left = left + seconds
        ax.set_xlim(0, 1.05 * left.max())
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=1, handlelength=1)
    ax.yaxis.set_inverted(True)
    ax.set(xlabel="seconds")
    return ax


def as_png(plot: Callable[..., Axes], result: GreedyResult) -> bytes:
    """One of the plots of `result`, drawn without pyplot, which would open a window."""
    figure, buffer = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
    plot(result, ax=figure.add_subplot(projection=_projection(result) if plot is plot_parameters else None))
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _projection(result: GreedyResult) -> str | None:
    return "3d" if result.training_set.shape[1] == 3 and not isinstance(result.rom, PiecewiseModel) else None


def _text(name: str) -> str:
    """A user's name, which matplotlib must not take for a formula."""
    return printable(name).replace("$", r"\$")


def _axes(ax: Axes | None, projection: str | None = None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, because it picks a backend

    return plt.figure(layout="constrained").add_subplot(projection=projection)


def _thinned(indices: np.ndarray) -> np.ndarray:
    return indices if len(indices) <= MOST_POINTS else np.random.default_rng(0).choice(indices, MOST_POINTS, False)


def _spread_by_decades(column: np.ndarray) -> bool:
    return bool(column.min() > 0 and np.median(column) - column.min() < 0.2 * np.ptp(column))


def _in_space(ax: Any, values: np.ndarray, names: list[str], groups: list[Any]) -> None:
    for label, indices, style in groups:
        ax.scatter(*values[indices].T, label=label, depthshade=False, **style)
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), names, strict=True):
        axis.set_label_text(name)
        axis.labelpad = 10
        axis.set_major_locator(MaxNLocator(3))
    ax.set_box_aspect(None, zoom=0.75)


def _parallel_coordinates(ax: Axes, values: np.ndarray, names: list[str], groups: list[Any]) -> None:
    unit = (values - values.min(axis=0)) / np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1)
    styles = [(groups[0][2]["color"], 0.4, "-"), ("black", 1.2, "-"), ("C3", 0.9, "--")]
    for (label, indices, _), (colour, width, dashes) in zip(groups, styles, strict=True):
        lines = [np.column_stack([np.arange(len(names)), row]) for row in unit[indices]]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, linestyles=dashes, label=label))
    ax.set_xticks(range(len(names)), names, rotation=30, horizontalalignment="right")
    ax.set(xlim=(-0.1, len(names) - 0.9), ylim=(-0.03, 1.03), ylabel="place in the range")
