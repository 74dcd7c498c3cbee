"""Checkpoints: what is stored, and whether it belongs to this run. docs/checkpoints.md describes the format."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.basic import InstationaryModel, StationaryModel

from ..._tools.quiet import quiet
from ...io.archive import read_archive, write_archive
from ...io.folder import check_writable
from ...operators.affine import terms
from ...parameters import ParameterSet
from ...sweep.coefficients import Batch
from ..state import LoopState
from ..surrogates.surrogate import Surrogate
from .checkpoint_schema import check_reductor, checked

KIND, FORMAT = "pymor_subsample checkpoint", 4
SAME_POINT = 1e-14  # a sampler may give other last digits on another machine
POINTS, TIMES, SUMS = 16, 64, 64  # of a probe; they are part of the format
SAME_PROBE = 1e-11  # another BLAS sums in another order


class Checkpoint:
    """The checkpoint at `path` of a run of `surrogate` on `training`."""

    def __init__(self, path: str | PathLike[str], surrogate: Surrogate, training: ParameterSet) -> None:
        self.path, self.surrogate, self.training = Path(path), surrogate, training
        check_writable(self.path)
        self._refuse_functions(training)
        try:
            with quiet(), np.errstate(all="ignore"):
                self.facts, self.probes = _describe(surrogate), _probe(surrogate, training)
        except NotImplementedError as error:
            raise ValueError("a checkpoint needs vector arrays that support to_numpy and from_numpy") from error

    def load(self) -> tuple[LoopState, ParameterSet] | None:
        """Restore the surrogate, and return the loop's state and training set; `None` if there is no file yet."""
        if not self.path.exists() or not self.path.stat().st_size:
            return None
        data = read_archive(self.path, KIND, FORMAT)
        with self._damage_named():
            data = checked(data, self.surrogate.fom.dim_output)
        self._compare(data)
        with self._damage_named():
            components = self.surrogate.problems(self.training.first).parameters.dim
            check_reductor(data["reductor"], self.surrogate.fom.order, components)
            state = LoopState.from_data(data["loop"])
            points = replace(self.training, values=data["training_set"])
            if data["measure"] != self._measure():  # the first error was of another kind; true sizes stand in
                state.first_error, state.outside_error = None if state.first_error is None else np.inf, np.inf
            self.surrogate.restore(data["reductor"], points)
        return state, points

    @contextmanager
    def _damage_named(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, AssertionError) as error:
            raise ValueError(f"the checkpoint {self.path} is damaged, or does not fit this run: {error}") from error

    def save(self, loop: dict[str, Any], points: ParameterSet) -> None:
        self._refuse_functions(points)
        data = {"facts": self.facts, "probes": self.probes, "training_set": points.values, "loop": loop}
        data["measure"] = self._measure()
        write_archive(self.path, KIND, FORMAT, data | {"reductor": self.surrogate.state(points)})

    def _measure(self) -> dict[str, object]:
        measure = self.surrogate.measure
        return {"over_time": measure.over_time, "per_output": measure.units is not None}

    def _compare(self, data: dict[str, Any]) -> None:
        old = data["training_set"][: len(data["training_set"]) - data["loop"]["added"]]
        new = self.training.values
        pairs = ((name, data["facts"].get(name), self.facts.get(name)) for name in self.facts | data["facts"])
        facts = [f"{name} was {was}, now {now}" for name, was, now in pairs if was != now]
        if facts:
            self._refuse(f"another model or reductor: {'; '.join(facts)}")
        if old.shape != new.shape:
            self._refuse(f"another training set: it had {len(old)} points, now {len(new)}")
        changed = np.flatnonzero(~np.isclose(old, new, rtol=SAME_POINT, atol=0).all(axis=1))
        if changed.size:
            self._refuse(f"another training set: point {changed[0]} was {old[changed[0]]}, now {new[changed[0]]}")
        parts = [name for name, values in self.probes.items() if not _alike(data["probes"].get(name), values)]
        if parts:
            self._refuse(f"another model: it differs in its {' and '.join(parts)}")

    def _refuse(self, difference: str) -> None:
        raise ValueError(f"the checkpoint {self.path} is from {difference}. Choose another path, or delete the file")

    @staticmethod
    def _refuse_functions(points: ParameterSet) -> None:
        if points.mus is not None:
            raise ValueError("a checkpoint cannot store parameter values that are functions of time, or several inputs")


def _describe(surrogate: Surrogate) -> dict[str, object]:
    fom = surrogate.fom
    facts: dict[str, object] = {"the number of unknowns": int(fom.order), "the number of outputs": int(fom.dim_output)}
    facts |= {"the parameter list": dict(fom.parameters), "the reductor": surrogate.kind()}
    w = surrogate.frequencies
    if w is not None:
        facts["the frequencies"] = f"{len(w)} from {w.min():.9g} to {w.max():.9g}, with the sum {w.sum():.9g}"
    elif getattr(fom, "T", None) is not None:
        stepper, steps = fom.time_stepper, getattr(fom.time_stepper, "nt", None)
        facts |= {"T": float(fom.T), "the time stepper": type(stepper).__name__, "nt": steps and int(steps)}
        facts["num_values"] = fom.num_values and int(fom.num_values)
    return facts


def _probe(surrogate: Surrogate, training: ParameterSet) -> dict[str, np.ndarray]:
    """For each operator, a few numbers per summand that change with any entry, yet only by round-off with the machine.

    A row holds sums over the summand's image of a fixed vector, or its coefficient at some parameters and times.
    """
    model, training = surrogate.form(surrogate.fom), surrogate.problems(training)
    if not isinstance(model, StationaryModel | InstationaryModel):
        raise ValueError(f"a checkpoint cannot recognise a {type(model).__name__} again")
    names = {"operator": "operator", "rhs": "source or input", "output_functional": "output"}
    times = None
    if isinstance(model, InstationaryModel):
        names, times = names | {"mass": "mass", "initial_data": "initial state"}, model.T * _fixed(TIMES)
    operators = {label: getattr(model, name) for name, label in names.items()}
    operators["product"] = surrogate.product
    some = training[np.linspace(0, len(training) - 1, POINTS).astype(int)]
    batch = Batch.of(some)
    mu = some.mu(POINTS // 2) if times is None else some.mu(POINTS // 2).at_time(times[0])
    probes = {}
    for label, op in operators.items():
        rows = []
        for coefficient, part in [] if op is None else terms(op):
            image = part.apply(part.source.from_numpy(_fixed(part.source.dim)[:, np.newaxis]), mu=mu).to_numpy()
            rows += [_sums(image.ravel()), _sums(batch.evaluate(coefficient, times).ravel())]
        probes[label] = np.array(rows)
    return probes


def _fixed(count: int) -> np.ndarray:
    """Irregular numbers in (0, 1) that depend on no random number generator."""
    return (np.arange(1, count + 1) ** 2 % 1009 + 0.5) / 1009.5 * 0.5 + np.arange(1, count + 1) * 0.618034 % 1 * 0.5


def _sums(values: np.ndarray) -> np.ndarray:
    """Weighted sums over interleaved parts."""
    weighted = values * _fixed(len(values))
    return np.pad(weighted, (0, -len(values) % SUMS)).reshape(-1, SUMS).sum(axis=0)


def _alike(old: np.ndarray | None, new: np.ndarray) -> bool:
    if old is None or old.shape != new.shape:
        return False
    old, new = np.nan_to_num(old), np.nan_to_num(new)
    return bool((np.abs(old - new) <= SAME_PROBE * np.abs(new).max(axis=-1, keepdims=True, initial=0)).all())
