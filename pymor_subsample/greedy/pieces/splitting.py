"""Runs the greedy on ever smaller regions, until each has a basis within the limit."""

import math
from dataclasses import replace

import numpy as np

from ..errors import TOO_LARGE, StopError
from ..result import GreedyResult, Iteration
from ..run import Run, ending, is_yes
from ..tolerance import Tolerance
from .local_validation import Batches, LocalValidator
from .piece import ENDS_ALL, Piece, together
from .regions import Region

DUAL_GAIN = 3  # in the error, for which the pieces give up the accuracy of their states
COMPARED = 16  # parameters at which that is measured

EXPANSION_CUTS = 5  # in a row, after which a summand is taken to have no expansion on any part
NEAR_MISS = 30  # times the tolerance: from so near, a second run on a region is cheaper than two on its halves

ROOM = 1.75  # times what one trajectory needs: with less, there would be a piece for almost each


class Splitting:
    """`whole` is the run on the whole domain. The others share its FOM solves, and its checkpoint keeps them.

    There is a ROM for every region at all times, so that the run may end at any.
    """

    def __init__(self, whole: Run, limit: int) -> None:
        self.whole, self.limit = whole, limit
        self.settings, self.points = whole.training.settings, whole.training.points
        self.pieces: list[Piece] = []
        self.history: list[Iteration] = []
        self.batches: Batches | None = None
        self._given = len(self.points) - whole.training.state.added
        self._saved_solves, self._asked_to_stop = 0, False

    def run(self) -> GreedyResult:
        whole, result = self.whole, self.whole.run()
        self.pieces = [Piece(Region.everywhere(self.points.parameters.dim), whole, result)]
        if self.pieces[0].is_too_large and np.any(result.tolerance):
            tolerance = Tolerance.of(result.tolerance, None, result.over_time, result.rom.dim_output)
            self.settings = replace(self.settings, tolerance=tolerance)
            self.points, self.history = whole.training.points, result.history
            if whole.validator is not None:
                self.batches = Batches(whole.validator, whole.training.state.failed_rounds)
            result = ending(self._split, self._result)
            whole.save()
        for piece in self.pieces:
            piece.surrogate.trainer.warn_if_costly()
        return result

    def _split(self) -> tuple[str, str]:
        with self.whole.working():
            regions = self._expandable(self.pieces[0], self.pieces[0].region, EXPANSION_CUTS)
        dual = self._try_dual_modes()
        if len(regions) > 1:
            self._divide(0, regions, dual)
        while (index := next((i for i, p in enumerate(self.pieces) if p.is_too_large), None)) is not None:
            self._shrink(index, dual)

        return self._verdict()

    def _expandable(self, piece: Piece, region: Region, cuts: int) -> list[Region]:
        """Parts of `region` on which no summand stays at full size; none if so many `cuts` in a row do not find any."""
        if piece.surrogate.trainer.can_expand(self.points[region.among(self.points)]):
            return [region]
        regions = []
        for half in region.halves(piece.surrogate, self.points, self.settings.stride) if cuts else []:
            parts = self._expandable(piece, half, cuts - 1)
            if not parts:
                return []
            regions += parts
        return regions

    def _shrink(self, index: int, dual: bool) -> None:
        """Cut a piece in two. A single parameter has a last try with the other kind of basis."""
        piece = self.pieces[index]
        trainer, tol = piece.surrogate.trainer, piece.run.training.tolerance()
        with self.whole.working():
            is_hopeless = trainer.size_for_one(tol)[0] > self.limit
            halves = [] if is_hopeless else piece.region.halves(piece.surrogate, self.points, self.settings.stride)
        if halves:
            self._divide(index, halves, dual)
        elif trainer.has_dual_modes and not is_hopeless:
            self._train(index, not trainer.uses_dual_modes)
        if not halves and self.pieces[index].is_too_large:
            raise StopError(TOO_LARGE, self._size_that_would_do(piece))

    def _size_that_would_do(self, piece: Piece) -> str:
        """The few parameters that have been solved may be easy ones."""
        surrogate = self.whole.surrogate
        with self.whole.working():
            piece.surrogate.trainer.explore(surrogate.problems(self.points[self.points.outside_in(0)[:COMPARED]]))
            size, mu = piece.surrogate.trainer.size_for_one(piece.run.training.tolerance())
        size = max(size, self.limit + 1)
        facts = f"at mu = {mu} alone, the ROM needs {size} basis vectors or more, so no split can help"
        return f"{facts}; max_basis_size={math.ceil(ROOM * size)} should do"

    def _divide(self, index: int, regions: list[Region], dual: bool) -> None:
        self.pieces[index : index + 1] = [replace(self.pieces[index], region=region) for region in regions]
        for place in range(index, index + len(regions)):
            self._train(place, dual)
            if dual and self.pieces[place].has_failed:
                self._train(place, dual=False)

    def _try_dual_modes(self) -> bool:
        """On the whole domain. Tells whether the pieces should have them."""
        plain = self.pieces[0]
        if not plain.surrogate.trainer.has_dual_modes:
            return False
        self._train(0, dual=True)
        tried = self.pieces[0]
        if tried.is_finished:
            return True
        if tried.has_failed or DUAL_GAIN * self._error(tried) >= self._error(plain):
            self.pieces[0] = plain
        return self.pieces[0] is tried

    def _error(self, piece: Piece) -> float:
        points = self.points[self.points.outside_in(0)[:COMPARED]]
        return float(piece.surrogate.estimate(points)[:, 0].max())

    def _train(self, index: int, dual: bool) -> None:
        """After a near miss once more: a POD of all snapshots is tighter than a basis that grew with them."""
        self._run_greedy(index, dual)
        piece = self.pieces[index]
        if piece.is_too_large and piece.result.max_errs[-1] < NEAR_MISS * piece.run.training.tolerance():
            self._run_greedy(index, dual)

    def _run_greedy(self, index: int, dual: bool) -> None:
        """The same greedy, on one region."""
        old, whole, before = self.pieces[index], self.whole, self.history
        settings = replace(self.settings, max_extensions=self._budget_left())
        region, places = old.region, old.region.among(self.points)
        chosen = np.flatnonzero(region.holds(old.surrogate.all_solved(self.points), old.surrogate))
        surrogate = old.surrogate.part(chosen, dual, region.band(whole.surrogate.frequencies))
        validator = None if self.batches is None else LocalValidator(self.batches, region)

        def take(result: GreedyResult) -> bool:
            nonlocal places
            added = run.training.points[np.arange(len(places), len(run.training.points))]
            if len(added):
                places = np.r_[places, len(self.points) + np.arange(len(added))]
                self.points = self.points.joined(added)
            self.history = before + [replace(step, index=int(places[step.index])) for step in result.history]
            if result.history:
                self.pieces[index] = Piece(region, run, result)
            return self._report(result)

        run = Run(settings, surrogate, replace(self.points[places], origin=None), whole.watch, validator, take)
        run.progress.follow(whole.progress)
        run.training.state.failed_rounds = old.run.training.state.failed_rounds  # it has learned from those batches
        result = run.run()
        take(result)
        if result.stop_reason == "max_extensions":
            self._budget_left()  # which names the whole budget
        if result.stop_reason in ENDS_ALL:
            raise StopError(result.stop_reason, result.message, result.error)

    def _budget_left(self) -> int | None:
        """For the next run, whose first ROM counts as an extension too. Stops if there may be none."""
        budget = self.settings.max_extensions
        if self._asked_to_stop:
            raise StopError("callback", "the callback asked to stop")
        if budget is not None and len(self.history) > budget:
            raise StopError("max_extensions", f"the budget of {budget} extensions is used up")
        return None if budget is None else budget - len(self.history)

    def _report(self, result: GreedyResult) -> bool:
        """To the checkpoint and the callback; tells whether to stop."""
        if self._saved_solves < result.fom_solves:
            self._saved_solves = result.fom_solves
            self.whole.save()
        if self.whole.callback is not None and result.stop_reason == "running":
            self._asked_to_stop = is_yes(self.whole.callback(self._result("running", result.message)))
        return self._asked_to_stop

    def _verdict(self) -> tuple[str, str]:
        for index, piece in enumerate(self.pieces):
            if piece.has_failed:
                return piece.result.stop_reason, f"in piece {index}, {piece.result.message}"
        reason, message = self.whole.success(len(self.points))
        return reason, message + (f", in {len(self.pieces)} pieces" if len(self.pieces) > 1 else "")

    def _result(self, reason: str, message: str, error: BaseException | None = None) -> GreedyResult:
        result = together(self.whole.result(reason, message, error), self.pieces, self.points, self.history)
        if self.batches is None:
            return result
        runs = [piece.run for piece in self.pieces]
        return replace(result, validation=self.batches.outcome(runs, len(self.points) - self._given))
