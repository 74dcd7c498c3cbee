"""A model's operators as sums, with a way to reduce each summand: exactly, by DEIM, or by an affine expansion."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, TypedDict

import numpy as np
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..basis.projecting import is_cheap
from ..basis.snapshots import Snapshot, Snapshots
from ..operators.affine import Coefficient, Term, depends_on_time, terms
from ..operators.harmonic import operators_of
from ..operators.pointwise import PointwiseOperator
from ..operators.timestepping import USUAL_STEPS, source_times
from ..parameters import ParameterSet
from ..sweep.coefficients import Batch
from ..vectorarrays.coordinates import joined
from ..vectorarrays.orthogonal import ACCURACY, random_vectors
from .deim import Interpolation, restrictable
from .expansion import SAMPLES, Expansion, distinct

OUTLYING = 128  # points that are also sampled at both ends of the time axis, where a moving source goes farthest
ROWS_AT_A_TIME = 2**20  # pairs of parameter and time, in a test of an expansion
NEIGHBOURS = 6  # earlier solutions, towards which a stationary summand is sampled too
REFINEMENT = 10  # by which an expansion becomes more accurate at a time
NO_EXPANSION = (
    "No short expansion holds on all parameters. A max_basis_size= below this basis splits them into pieces "
    "with one each; a LincombOperator needs none."
)
NOT_INTERPOLATED = "Write a linear part as a LincombOperator, and a nonlinear one as a PointwiseOperator."


class StoredExpansion(TypedDict):
    rows: np.ndarray
    accuracy: float


class StoredSummands(TypedDict):
    nonlinear_libraries: list[np.ndarray]
    expansions: list[StoredExpansion]


class Interpolated(NamedTuple):
    role: str
    coefficient: Coefficient
    interpolation: Interpolation


class Summands:
    """The summands of `model`, by the names of its operators.

    Attributes
    ----------
    interpolated
        Every nonlinear summand that is interpolated.
    expansions
        One for every linear summand that is not affine, except in the mass.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.interpolated: list[Interpolated] = []
        self.expansions: dict[Operator, Expansion] = {}
        self._plain: dict[str, list[Term]] = {}
        self._warned: set[str] = set()
        self._tested: dict[Expansion, set[bytes]] = {}
        self.roles = operators_of(model)
        for role, op in self.roles.items():
            self._plain[role] = []
            for term in terms(op):
                self._classify(role, term)

    @property
    def interpolations(self) -> list[Interpolation]:
        return [summand.interpolation for summand in self.interpolated]

    @property
    def accuracies(self) -> list[float]:
        """Those of the expansions that are in use."""
        return [expansion.accuracy for expansion in self.expansions.values() if not expansion.exact]

    def part(self) -> Summands:
        """For a part of the domain: the same stored values, and another try for each expansion that has failed."""
        part = copy(self)
        part.interpolated = [each._replace(interpolation=each.interpolation.part()) for each in self.interpolated]
        part.expansions = {op: Expansion(op) if old.exact else old for op, old in self.expansions.items()}
        return part

    def record(self, U: VectorArray, mu: Mu, snapshots: Snapshots) -> list[np.ndarray]:
        """Keep the values of each interpolated summand at the states `U`, and return their modes."""
        if isinstance(self.model, InstationaryModel):
            return [interpolation.add_trajectory(U, mu, self.model.T) for interpolation in self.interpolations]
        others = snapshots.store.vectors(joined(*(snapshot.states for snapshot in snapshots.solved[-NEIGHBOURS:])))
        return [interpolation.add_solution(U, mu, others) for interpolation in self.interpolations]

    def interpolate(self, snapshots: list[Snapshot]) -> None:
        for i, interpolation in enumerate(self.interpolations):
            interpolation.fit([snapshot.nonlinear[i] for snapshot in snapshots])

    def terms(self, role: str, points: Sequence[int] = (), richer: bool = False) -> list[Term]:
        """The summands of one operator: the nonlinear ones last, interpolated in up to `points` points each."""
        parts = [
            Term(c, self.expansions[op].level(richer) if op in self.expansions else op) for c, op in self._plain[role]
        ]
        for (own, c, interpolation), size in zip(self.interpolated, points, strict=False):
            if own == role:
                parts.append(Term(c, interpolation.reduced(size)))
        return parts

    def expand(self, points: ParameterSet, accuracy: float, is_new_run: bool = True) -> bool:
        """Begin a run: make the expansions this accurate at `points`; tell whether one has changed."""
        coarse = [expansion for expansion in self.expansions.values() if expansion.accuracy > 2 * accuracy]
        for expansion in coarse:
            expansion.fit(expansion.rows if len(expansion.rows) else self._rows(expansion, points), accuracy)
        if is_new_run:  # the input may be another
            self._tested.clear()
        return self.cover(points) or bool(coarse)

    def can_expand(self, points: ParameterSet) -> bool:
        """Whether the expansions that have failed would hold on `points` alone."""
        for op, old in self.expansions.items():
            if old.exact:
                trial = Expansion(op)
                trial.fit(self._rows(trial, points), old.accuracy)
                if trial.exact:
                    return False
        return True

    def cover(self, points: ParameterSet) -> bool:
        """Test the expansions at `points` and at all times, and refit those that fail; tell whether one has changed."""
        changed = False
        for expansion in self.expansions.values():
            while not expansion.exact and self._mend(expansion, points):
                changed = True
        return changed

    def _mend(self, expansion: Expansion, points: ParameterSet) -> bool:
        tested = self._tested.setdefault(expansion, set())
        keys = [row.tobytes() for row in points.values]
        new = np.flatnonzero([points.mus is not None or key not in tested for key in keys])
        times = self._times(expansion, points)
        total = len(new) * len(times)
        for part in np.array_split(new, math.ceil(total / ROWS_AT_A_TIME)) if total else []:
            if expansion.mend(_all_rows(expansion, points[part], times), total):
                tested.clear()
                return True
        tested.update(keys)
        return False

    def _times(self, expansion: Expansion, points: ParameterSet) -> np.ndarray:
        varies = any(depends_on_time(expansion.op, mu) for mu in points.mus or [points.mu(0)])
        return source_times(self.model) if varies and isinstance(self.model, InstationaryModel) else np.zeros(1)

    def refine(self, mu: Mu) -> None:
        """Make the expansions more accurate, at `mu` too."""
        for expansion in self.expansions.values():
            if not expansion.exact and expansion.accuracy > REFINEMENT * ACCURACY:
                expansion.fit(expansion.rows, expansion.accuracy / REFINEMENT)
        self._tested.clear()
        self.cover(ParameterSet(self.model.parameters, np.zeros((1, 0)), mus=[mu]))

    def are_real(self) -> bool:
        """Whether the summands that are fixed operators with fixed factors are real."""
        for c, op in (term for role in self.roles for term in self._plain[role] if term.affine):
            image = op.apply(random_vectors(op.source, 1))
            if image.imag.norm().any() or (not callable(c) and c.imag):
                return False
        return True

    @property
    def costly(self) -> set[str]:
        """The names of the summands that every ROM solve evaluates at full size."""
        parts = (op for role in self.roles for _, op in self._plain[role] if not is_cheap(op))
        return {op.name for op in parts if op not in self.expansions or self.expansions[op].exact}

    def warn_if_costly(self) -> None:
        names = sorted(self.costly - self._warned)
        if names:
            self._warned.update(names)
            is_linear = any(op.name in names for op in self.expansions)
            advice = NO_EXPANSION if is_linear else NOT_INTERPOLATED
            message = f"Every ROM solve will evaluate {', '.join(names)} at full size, which is slow. {advice}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def state(self) -> StoredSummands:
        return {
            "nonlinear_libraries": [interpolation.store.basis.to_numpy() for interpolation in self.interpolations],
            "expansions": [{"rows": e.rows, "accuracy": e.accuracy} for e in self.expansions.values()],
        }

    def restore(self, state: StoredSummands, snapshots: Snapshots) -> None:
        if len(state["nonlinear_libraries"]) == len(self.interpolated):
            for interpolation, array in zip(self.interpolations, state["nonlinear_libraries"], strict=True):
                interpolation.store.restore(array)
        else:  # the release that wrote the file interpolated fewer summands
            for snapshot in snapshots.solved:
                snapshot.nonlinear = self.record(snapshots.store.vectors(snapshot.states), snapshot.mu, snapshots)
        self.interpolate(snapshots.in_use)
        for expansion, entry in zip(self.expansions.values(), state["expansions"], strict=False):
            if len(entry["rows"]):
                expansion.fit(entry["rows"], entry["accuracy"])

    def _classify(self, role: str, term: Term) -> None:
        op = term.operator
        wanted = role == "operator" or (role == "output_functional" and isinstance(op, PointwiseOperator))
        if wanted and not (op.linear or is_cheap(op)) and restrictable(op) is not None:
            self.interpolated.append(Interpolated(role, term.coefficient, Interpolation(op)))
            return
        self._plain[role].append(term)
        if op.linear and not is_cheap(op) and role != "mass":
            self.expansions[op] = Expansion(op)

    def _rows(self, expansion: Expansion, points: ParameterSet) -> np.ndarray:
        """The outlying points first; at several times each, if the summand changes in time."""
        chosen = points[points.outside_in(0)[:SAMPLES]]
        count = max(2, SAMPLES // len(chosen)) if depends_on_time(expansion.op, points.mu(0)) else 1
        rows = np.array([[expansion.row_of(at) for at in self._at_times(mu, count, i)] for i, mu in enumerate(chosen)])
        rows = rows.reshape(-1, rows.shape[-1])
        if count == 1:
            return distinct(rows)
        ends = _all_rows(expansion, chosen[np.arange(len(chosen))[:OUTLYING]], self._times(expansion, points)[[0, -1]])
        return np.random.default_rng(0).permutation(distinct(np.vstack([rows, ends])))

    def _at_times(self, mu: Mu, count: int, seed: int = 0) -> list[Mu]:
        """`mu` at about `count` random ones of the times that a stepper may ask for."""
        if not isinstance(self.model, InstationaryModel):
            return [mu]
        halves = 2 * getattr(self.model.time_stepper, "nt", USUAL_STEPS)
        picks = np.random.default_rng(seed).choice(halves + 1, min(count, halves + 1), replace=False)
        return [mu.at_time(self.model.T * pick / halves) for pick in picks]


def _all_rows(expansion: Expansion, points: ParameterSet, times: np.ndarray) -> np.ndarray:
    """The distinct values of the expansion's parameters, at each point and time."""
    batches = Batch.all_of(points)
    tables = [np.concatenate(list(batch.arguments(expansion.sizes, times).values()), axis=-1) for batch in batches]
    return distinct(np.vstack([table.reshape(-1, table.shape[-1]) for table in tables]))
