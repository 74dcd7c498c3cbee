"""The run on one region, and what several of them make together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from pymor.models.interface import Model

from ...local_models import PiecewiseModel
from ...online.guard import guard, unguarded
from ...online.trained_range import TrainedRange
from ...parameters import ParameterSet
from ...reductors.local_bases import PiecewiseReductor
from ..errors import TOO_LARGE
from ..result import GreedyResult, Iteration
from ..run import Run
from ..surrogates.checked import CheckedSurrogate
from .regions import Region

#: The stop reasons that concern the whole run, and not one piece.
ENDS_ALL = ("max_extensions", "fom_failure", "callback", "interrupted")
DUAL_NOTE = "; the basis holds dual modes, so its states are less accurate than its outputs"


@dataclass(frozen=True, eq=False)
class Piece:
    """A region, and the latest run whose ROM covers it. That may have been on a larger region."""

    region: Region
    run: Run
    result: GreedyResult

    @property
    def surrogate(self) -> CheckedSurrogate:
        return cast(CheckedSurrogate, self.run.surrogate)

    @property
    def is_finished(self) -> bool:
        return self.result.stop_reason in ("converged", "unverified")

    @property
    def is_too_large(self) -> bool:
        """A reductor or a checkpoint may have brought a larger basis along."""
        reason, exceeds = self.result.stop_reason, self.result.rom.order > (self.surrogate.limit or np.inf)
        return reason == TOO_LARGE or (exceeds and reason not in ENDS_ALL)

    @property
    def has_failed(self) -> bool:
        return not (self.is_finished or self.is_too_large)


def together(whole: GreedyResult, pieces: list[Piece], points: ParameterSet, history: list[Iteration]) -> GreedyResult:
    """`whole`, with the ROM of all `pieces`. `history` is that of all runs; its last entry becomes that ROM's."""
    results, rom = [piece.result for piece in pieces], _rom(whole, pieces, points)
    reductors, history = [result.reductor for result in results], list(history)
    if whole.stop_reason != "running":
        worst = max(results, key=lambda result: result.max_errs[-1])
        index = cast(int, points.find(worst.max_err_mus[-1]))
        history[-1] = replace(history[-1], basis_size=rom.order, max_err=worst.max_errs[-1], index=index)
    dual, values = any(piece.surrogate.trainer.uses_dual_modes for piece in pieces), points.values.view()
    values.flags.writeable = False
    return replace(
        whole,
        rom=rom,
        reductor=PiecewiseReductor(rom, reductors) if len(pieces) > 1 else reductors[0],
        message=whole.message + dual * DUAL_NOTE,
        training_set=values,
        history=history,
        max_err_mus=[points.mu(iteration.index) for iteration in history],
        dual_modes=dual,
    )


def _rom(whole: GreedyResult, pieces: list[Piece], points: ParameterSet) -> Model:
    """Only the whole knows a trained range."""
    for validator in (piece.run.validator for piece in pieces):
        points = points.joined(validator.passed) if validator and validator.passed else points
    roms = [guard(unguarded(piece.result.rom), None) for piece in pieces]
    boxes = np.array([piece.region.box for piece in pieces])
    rom = PiecewiseModel(roms, boxes, whole.frequencies) if len(roms) > 1 else roms[0]
    return guard(rom, TrainedRange.of(points, getattr(rom, "T", None), whole.frequencies))
