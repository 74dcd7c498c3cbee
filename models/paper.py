"""The six tables of the paper, computed with its settings and set beside its figures."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

import pymor_subsample as ps

from .burgers import burgers_benchmark
from .paper_figures import FIGURES, GREEDY_PICKS, PIVOTS, Figures
from .thermal_block import thermal_block_benchmark

SELECTORS = {
    "QDEIM": ps.QDEIMSelector,
    "KDEIM": ps.KDEIMSelector,
    "QR": ps.QRSelector,
    "Gappy eigenvector": ps.GappyEigenvectorSelector,
    "Gappy clustering": ps.GappyClusteringSelector,
}
# For each table of runs: the model, the scheme, and the title.
TABLES = {
    2: ("burgers", 1, "Burgers, Scheme 1"),
    3: ("burgers", 2, "Burgers, Scheme 2"),
    4: ("block", 1, "thermal block, Scheme 1"),
    5: ("block", 2, "thermal block, Scheme 2"),
    6: ("block", 1, "thermal block, Scheme 1 with oversampling"),
}
COARSE_TOLERANCE = 1.0
FIXED, DEFAULTS = "fixed set", "our defaults"


def reproduce(
    tables: Sequence[int] | None = None,
    *,
    quick: bool = False,
    matrices: str | PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[ps.Table]:
    """Compute tables of the paper: with `PrimalDualEstimator` and `verify=False`, plus a row with our defaults.

    Parameters
    ----------
    tables
        Numbers from 1 to 6; by default all.
    quick
        Coarse meshes and 10 test parameters. This shows the method, but the figures are not comparable.
    matrices
        The published `ABCE.mat`, which the paper uses. Without it, the thermal block has its own mesh.
    progress
        Called with a line of text before each run.
    """
    numbers = sorted(set(tables or range(1, 7)))
    unknown = [number for number in numbers if number not in range(1, 7)]
    if unknown:
        raise ValueError(f"the paper has the tables 1 to 6, but no table {unknown[0]}")
    small = {"burgers": {"n": 100, "nt": 200}, "block": {"resolution": 20}} if quick else {"burgers": {}, "block": {}}
    tasks = {"burgers": burgers_benchmark(**small["burgers"])}
    if numbers[-1] > 3:
        tasks["block"] = thermal_block_benchmark(matrices=matrices, **small["block"])
    result = []
    for model, task in tasks.items():
        task = replace(task, test_set=task.test_set[:10]) if quick else task
        # The paper takes 81 times of Burgers' outputs, and every time of the thermal block's.
        study = _Study(task, task.fom.time_stepper.nt // 80 if model == "burgers" else 1, progress or (lambda _: None))
        result += [study.picks()] if model == "burgers" and 1 in numbers else []
        result += study.tables([number for number in numbers if number > 1 and TABLES[number][0] == model])
    for table in result if quick else []:
        table.title += " (quick mode: not the paper's sizes)"
    return result


class _Study:
    """The runs on one model. Tables share the run on the fixed set, and the FOM solves on the test set."""

    def __init__(self, task: ps.Benchmark, stride: int, progress: Callable[[str], None]) -> None:
        self.task, self.stride, self.progress = task, stride, progress
        self.results: dict[str, ps.GreedyResult] = {}

    def run(self, name: str, selector: Any = None, switch: ps.SwitchRule | None = None) -> str:
        """Make the run `name` once: in the paper's settings, or without a selector with our defaults."""
        if name not in self.results:
            task = self.task
            self.progress(f"{task.fom.name}: {name}")
            greedy, reductor = ps.SubsampledGreedy(), None
            if selector is not None:
                greedy = ps.SubsampledGreedy(selector, switch, verify=False, stride=self.stride)
                reductor = ps.GoalOrientedReductor(task.fom, estimator=ps.PrimalDualEstimator())
            result = greedy.run(task.fom, task.training_set, atol=task.atol, reductor=reductor)
            self.results[name] = replace(result, reductor=None)  # its snapshots would fill the memory
        return name

    def picks(self) -> ps.Table:
        fixed, viscosities = self.results[self.run(FIXED, ps.FullSelector())], self.task.training_set[:, 0]
        self.progress("burgers: the FOM at every training parameter")
        outputs = np.array([self.task.fom.output(mu)[0, :: self.stride] for mu in viscosities])
        pivots = ps.QRSelector(tol=0).select(outputs)[:10].tolist()
        picks = Counter(iteration.index for iteration in fixed.history[:-1])
        rows = [
            {
                "viscosity": f"{viscosities[i]:.4f}",
                "greedy picks": picks.get(i),
                "greedy picks (paper)": GREEDY_PICKS.get(i),
                "QR pivot": i in pivots,
                "QR pivot (paper)": i in PIVOTS,
            }
            for i in sorted({*picks, *pivots, *GREEDY_PICKS, *PIVOTS})
        ]
        return ps.Table(rows, "Table 1: greedy picks, and the first ten QR pivots of the true outputs, for Burgers")

    def tables(self, numbers: list[int]) -> Iterator[ps.Table]:
        if not numbers:
            return
        runs = {number: dict(self._runs(number)) for number in numbers}
        self.progress(f"{self.task.fom.name}: the FOM at {len(self.task.test_set)} test parameters")
        measured = {row["run"]: row for row in ps.compare(self.task.fom, self.results, self.task.test_set).rows}
        for number, names in runs.items():
            rows = [
                {"run": label}
                | _row(measured[name], measured[FIXED], FIGURES[number].get(label), FIGURES[number][FIXED])
                for label, name in names.items()
            ]
            yield ps.Table(rows, f"Table {number}: {TABLES[number][2]}, tolerance {self.task.atol:g}")

    def _runs(self, number: int) -> Iterator[tuple[str, str]]:
        """The label of each row, and the name of its run."""
        switch = ps.CoarseTolerance(COARSE_TOLERANCE) if TABLES[number][1] == 1 else ps.StableSelection()
        yield FIXED, self.run(FIXED, ps.FullSelector())
        for label in FIGURES[number]:
            if label != FIXED:
                kind, _, cut_off = label.rpartition(" ")
                yield label, self.run(f"Table {number}, {label}", SELECTORS[kind](tol=float(cut_off)), switch)
        yield DEFAULTS, self.run(DEFAULTS)


def _row(ours: dict[str, Any], fixed: dict[str, Any], paper: Figures | None, paper_fixed: Figures) -> dict[str, Any]:
    pairs = {
        "subsample": (ours["subsample"], paper and paper.subsample),
        "basis": (ours["basis size"], paper and paper.basis),
        "iterations": (ours["extensions"], paper and paper.iterations),
        "test error": (ours["test error"], paper and paper.test_error),
        "seconds": (ours["offline seconds"], paper and paper.seconds),
        "speed-up": (fixed["offline seconds"] / ours["offline seconds"], paper and paper_fixed.seconds / paper.seconds),
    }
    row: dict[str, Any] = {}
    for name, (own, theirs) in pairs.items():
        row |= {name: own, f"{name} (paper)": theirs}
    return row | {"estimates": ours["estimates"], "fewer by": fixed["estimates"] / ours["estimates"]}
