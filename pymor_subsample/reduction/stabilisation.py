"""The choice of the test space, by the evidence of the snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from .._tools.quiet import quiet
from ..parameters import ParameterSet
from ..solving import solve_rom
from .coordinates import remainder
from .snapshots import Snapshots
from .store import Span, Store, Tests
from .test_spaces import GALERKIN, SCALED, available, make_tests

TOLERATED = 30  # a ROM may be this much worse than the best approximation in its basis
GAIN = 3  # another test space must be this much better
TRIALS = 4


class Stabilisation:
    """Begins with Galerkin's method, and changes the test space if the ROM falls far short of its basis.

    Attributes
    ----------
    kind
        The test space in use.
    centre
        The parameter at which a preconditioner is taken.
    compared
        The basis size at the last comparison of the test spaces.
    """

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots, self.galerkin = snapshots, snapshots.galerkin
        self.kind, self.compared = GALERKIN, 0
        self.centre: Mu | None = None
        self._tests: dict[tuple[str, Store], Tests | None] = {}

    def tests(self, kind: str | None = None) -> Tests | None:
        known, kind = self.snapshots, kind or self.kind
        if not known.solved:
            return None
        if (key := (kind, known.store)) not in self._tests:
            U = known.store.vectors(known.solved[0].states[:, -1:])
            mu = known.solved[0].mu if self.centre is None else self.centre
            self._tests[key] = make_tests(kind, self.galerkin, known.store, known.fields, mu, U)
        return self._tests[key]

    def rom(self, basis: Span, points: Sequence[int], kind: str | None = None) -> Model:
        """The ROM on `basis`, without an estimator."""
        return self.galerkin.build(self.galerkin.operators(basis, self.tests(kind), points))

    def review(self, points: Sequence[int], urgent: bool = False) -> bool:
        """Take a clearly better test space, if the present one is poor; tell whether it changed."""
        known, size = self.snapshots, len(self.snapshots.basis)
        others = [kind for kind in available(self.galerkin, known.fields) if kind != self.kind]
        suspect = known.model.operator.linear or known.fields.rows is not None or urgent
        if not (others and suspect and (urgent or size > 1.25 * self.compared)):
            return False
        if (loss := self.loss(points)) <= TOLERATED:
            return False
        self.compared, before = size, self.kind
        for kind in others:
            if loss > TOLERATED and GAIN * (other := self._try(points, kind)) < loss:
                self.kind, loss = kind, other
        self._tests = {key: tests for key, tests in self._tests.items() if key[0] in (self.kind, SCALED)}
        return self.kind != before

    def loss(self, points: Sequence[int], kind: str | None = None) -> float:
        """The state error over that of the best approximation: the geometric mean over the latest snapshots.

        A stationary ROM is exact at the snapshots in its basis, so it is tried without its latest vectors.
        """
        known, size = self.snapshots, len(self.snapshots.basis)
        basis = known.span(size if self.galerkin.instationary else 2 * size // 3)
        trials = [(s, np.linalg.norm(remainder(s.states, basis.coordinates))) for s in known.in_use]
        floors = [(s, max(best, 1e-11 * np.linalg.norm(s.states))) for s, best in trials]
        lacking = [pair for pair, (_, best) in zip(floors, trials, strict=True) if best == pair[1] > 0]
        if not (chosen := (lacking or [pair for pair in floors if pair[1]])[-TRIALS:]) or not len(basis):
            return 1.0
        rom, ratios = self.rom(basis, points, kind), []
        for snapshot, best in chosen:
            u = solve_rom(rom, snapshot.mu)
            error = np.inf if u is None else np.linalg.norm(known.state_error(snapshot, u, basis.coordinates))
            ratios.append(np.clip(error / best, 1, 1e16))
        return float(np.exp(np.log(ratios).mean()))

    def _try(self, points: Sequence[int], kind: str) -> float:
        try:
            with quiet():
                return self.loss(points, kind)
        except (InversionError, NotImplementedError, np.linalg.LinAlgError):  # a singular centre, or no adjoint solve
            return np.inf

    def state(self, points: ParameterSet) -> dict[str, Any]:
        centre = None if self.centre is None else points.row_of(self.centre)
        return {"kind": self.kind, "compared": self.compared, "centre": centre}

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        self.kind, self.compared = state["kind"], state["compared"]
        self.centre = None if state["centre"] is None else points.mu_of(state["centre"])
