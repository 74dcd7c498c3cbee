"""ROMs against their full model: true errors, effectivities and speed-ups."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
from pymor.models.interface import Model
from pymor.vectorarrays.interface import VectorArray

from .._tools.checks import check_integer
from .._tools.quiet import quiet
from .._tools.table import Table
from .._tools.workload import workload
from ..estimators.estimator import estimate_method
from ..estimators.transfer_function import estimate_task
from ..fom.solver import solve_fom
from ..greedy.result import GreedyResult
from ..io.tables.curves import read_input
from ..online.evaluation import frequencies_for
from ..online.guard import unguarded
from ..operators.affine import standard_form
from ..operators.harmonic import harmonic_form, with_frequencies
from ..parameters import Input, ParameterSet, Points, component_names, parameters_of
from ..solving import Measure, output_of, solve_rom, unless_diverged
from ..sweep.frequencies import response_rows
from ..sweep.pool import Sweeper
from ..sweep.selector_rows import snapshot_rows

QUERIES = 9  # that are timed


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """One ROM on a test set. Errors are those of the outputs, or of the state if there are none.

    Attributes
    ----------
    test_set, names
        The (N, p) parameter values, and the names of their components.
    times
        The stored times, as equal parts of [0, T]; `[0]` for a stationary model.
    errors
        The true error at each parameter, measured as in the run: the mean or the maximum over time, and with a
        tolerance per output in units of these. Infinite where the ROM diverges.
    errors_over_time
        The same at each time, of shape (N, len(times)).
    output_errors
        The (N, outputs) absolute errors of each output.
    estimates
        The estimates of `errors`; NaN if the ROM has none.
    fom_time, rom_time
        The median seconds for one parameter's solution and output, without the estimate.
    frequencies
        After a run in the frequency domain, these stand for the `times`, and errors are the largest over them.
    """

    test_set: np.ndarray
    names: list[str]
    times: np.ndarray
    errors: np.ndarray
    errors_over_time: np.ndarray
    output_errors: np.ndarray
    estimates: np.ndarray
    fom_time: float
    rom_time: float
    frequencies: np.ndarray | None = None

    @property
    def effectivities(self) -> np.ndarray:
        """Estimate over true error, for each parameter."""
        with np.errstate(all="ignore"):
            return self.estimates / self.errors

    @property
    def speedup(self) -> float:
        return self.fom_time / self.rom_time

    def summary(self) -> dict[str, object]:
        """The largest error and estimate, the 2.5% and 97.5% quantiles of the effectivity, and the speed-up."""
        known = self.effectivities[np.isfinite(self.effectivities)]
        low, high = np.quantile(known, [0.025, 0.975]).tolist() if known.size else (None, None)
        return {
            "test error": float(self.errors.max()),
            "test estimate": None if np.isnan(self.estimates).all() else float(self.estimates.max()),
            "effectivity from": low,
            "effectivity to": high,
            "online speed-up": self.speedup,
        }

    def _table(self) -> Table:
        return Table([self.summary()], title=f"On {len(self.test_set):,} test parameters")

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def analyze(fom: Model, result: GreedyResult, test_set: Points, *, input: Input = None) -> Analysis:
    """Solve `fom` and the ROM of `result` at every parameter of `test_set`, and compare them."""
    return _analyze(fom, [result], test_set, input)[0]


def compare(fom: Model, results: Mapping[str, GreedyResult], test_set: Points, *, input: Input = None) -> Table:
    """A table of several named runs on one model, with a row for each. The FOM is solved once for all."""
    if not isinstance(results, Mapping) or not results:
        raise ValueError("results must be a dict from names to GreedyResults, with at least one entry")
    analyses = _analyze(fom, list(results.values()), test_set, input)
    return Table(
        {"run": name} | summary(result) | a.summary()
        for (name, result), a in zip(results.items(), analyses, strict=True)
    )


def summary(result: GreedyResult) -> dict[str, object]:
    """The figures of a run, for a table."""
    return {
        "stop reason": result.stop_reason,
        "basis size": int(result.rom.order),
        "subsample": len(result.subsample),
        "extensions": result.extensions,
        "estimates": result.evaluations,
        "offline seconds": result.time,
    }


def snapshot_matrix(rom: Model, parameters: Points, *, stride: int | None = None, input: Input = None) -> np.ndarray:
    """The matrix that a selector sees: for each of `parameters`, a row with the outputs of `rom` over time.

    `stride` is as in `SubsampledGreedy`. Without outputs, or with too few stationary ones, the rows are reduced
    states. Rows of more than 512 entries (fewer beyond 32,768 parameters) are shortened by a random projection.
    """
    frequencies = frequencies_for(rom, input)
    points = ParameterSet.parse(
        rom, parameters, read_input(input), what="parameter set", needs_input=frequencies is None
    )
    stride = None if stride is None else check_integer("stride", stride)
    if frequencies is not None:
        return response_rows(harmonic_form(rom), points, frequencies[::stride], None, Sweeper())
    return snapshot_rows(standard_form(rom), points, Measure(rom.dim_output > 0), stride, Sweeper())


def _analyze(fom: Model, results: list[GreedyResult], test_set: Points, input: Input) -> list[Analysis]:
    for result in results:
        if not isinstance(result, GreedyResult):
            raise TypeError(f"expected a GreedyResult, not a {type(result).__name__}")
        if result.rom.parameters != fom.parameters or result.rom.dim_output != fom.dim_output:
            raise ValueError(f"{result.rom.name} is not a ROM of {fom.name}: its parameters or outputs differ")
    frequencies = results[0].frequencies
    if not all(
        np.array_equal(cast(np.ndarray, result.frequencies), cast(np.ndarray, frequencies)) for result in results
    ):
        raise ValueError("the results must be of runs at the same frequencies")
    points = ParameterSet.parse(fom, test_set, read_input(input), what="test set", needs_input=frequencies is None)
    form, names = standard_form if frequencies is None else harmonic_form, component_names(parameters_of(fom))
    fom, roms = form(fom), [form(result.rom) for result in results]
    problems = points if frequencies is None else with_frequencies(points, frequencies)
    measures = [_measure(result) for result in results]
    errors: list[list[tuple[float, np.ndarray, np.ndarray]]] = [[] for _ in results]
    seconds = np.zeros(len(problems))
    with quiet(), np.errstate(all="ignore"), workload(1):
        for i, mu in enumerate(problems):
            start = time.perf_counter()
            U = solve_fom(fom, mu)
            output = output_of(fom, U, mu)
            seconds[i] = time.perf_counter() - start
            for j, (rom, result) in enumerate(zip(roms, results, strict=True)):
                u = solve_rom(rom, mu)
                difference = output - (np.inf if u is None else output_of(rom, u, mu))

                error = difference if fom.dim_output else _state_errors(U, u, result)
                norms = measures[j].norms(error.T[:, :, np.newaxis])
                errors[j].append((measures[j](error), norms.max(axis=(1, 2)), measures[j].in_time(abs(difference).T)))
    fom_time = float(np.median(seconds))
    queried = [result.rom for result in results] if frequencies is None else roms
    rom_times = [_query_seconds(rom, problems) for rom in queried]
    times = np.linspace(0, getattr(fom, "T", 0), len(U)) if frequencies is None else frequencies
    analyses = []
    for result, measure, rows, rom_time in zip(results, measures, errors, rom_times, strict=True):
        total, over_time, each = map(np.array, zip(*rows, strict=True))
        if frequencies is not None:
            over_time = total.reshape(len(points), -1)
            each = each.reshape(len(points), len(frequencies), -1).max(axis=1)
            total = over_time.max(axis=1)
        estimates = _estimates(result, measure, points)
        analyses.append(
            Analysis(points.values, names, times, total, over_time, each, estimates, fom_time, rom_time, frequencies)
        )
    return analyses


def _query_seconds(rom: Model, points: ParameterSet) -> float:
    """The median for a user's own calls. The first is left out: it may compile."""
    rom, seconds = unguarded(rom), []
    for i in np.linspace(0, len(points) - 1, 1 + QUERIES).astype(int):
        mu, start = points.mu(i), time.perf_counter()
        unless_diverged(rom.output if rom.dim_output else rom.solve, mu)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[1:]))


def _measure(result: GreedyResult) -> Measure:
    units = result.tolerance if isinstance(result.tolerance, np.ndarray) else None
    return Measure(result.rom.dim_output > 0, result.over_time if result.frequencies is None else "norm", units)


def _state_errors(U: VectorArray, u: VectorArray | None, result: GreedyResult) -> np.ndarray:
    if u is None:
        return np.full((1, len(U)), np.inf)
    product = getattr(result.reductor, "products", {}).get("RB")
    return (U - result.reductor.reconstruct(u)).norm(product)[np.newaxis]


def _estimates(result: GreedyResult, measure: Measure, points: ParameterSet) -> np.ndarray:
    rom = result.rom
    if hasattr(rom.error_estimator, estimate_method(rom)):
        try:
            return estimate_task(rom, measure, result.frequencies).run(points)[:, 0]
        except NotImplementedError:
            pass
    return np.full(len(points), np.nan)
