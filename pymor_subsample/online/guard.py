"""Makes a ROM warn of a user's query outside its trained range, withhold a void estimate, and give gradients.

The guard is put on the object and not on a subclass, because a ROM has exactly the class of its FOM.
"""

import warnings
from functools import partial

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model, OutputDMuResult
from pymor.parameters.base import Mu

from .._tools.workload import expected_solves
from ..local_models import PiecewiseModel
from ..operators.harmonic import FREQUENCY
from ..parameters import ParameterSet
from ..sweep.gradients import GradientTask
from .states import Basis
from .time_grid import why_no_estimate
from .trained_range import TrainedRange


def guard(rom: Model, range_: TrainedRange | None, basis: Basis | None = None) -> Model:
    """`rom` itself, which from now on knows `range_` and `basis`, and hands them on to its copies by `with_`."""
    vars(rom).update(_range=range_, _basis=basis, _compute=partial(_compute, rom), with_=partial(_with, rom))
    if not isinstance(rom, PiecewiseModel):
        vars(rom).update(pieces=(rom,), piece_of=_the_only_piece)
    if hasattr(rom, "transfer_function"):
        vars(rom.transfer_function).update(eval_tf=partial(_transfer, rom))
    return rom


def unguarded(rom: Model) -> Model:
    return type(rom).with_(rom) if "_range" in vars(rom) else rom


def range_of(rom: Model) -> TrainedRange | None:
    return vars(rom).get("_range")


def basis_of(rom: Model) -> Basis | None:
    """That which its file held."""
    return vars(rom).get("_basis")


def _the_only_piece(mu: object = None, frequency: float | None = None) -> int:
    return 0


def _with(rom: Model, new_type: type | None = None, **changes: object) -> Model:
    copy = type(rom).with_(rom, new_type, **changes)
    basis = basis_of(rom) if copy.solution_space == rom.solution_space else None
    return guard(copy, range_of(rom), basis) if new_type is None and copy.parameters == rom.parameters else copy


def _compute(rom: Model, quantities: set[str], data: dict[str, np.ndarray], mu: Mu) -> None:
    _check(rom, dict(mu.items()) | {"t": np.array(getattr(rom, "T", None) or 0)})
    estimates = quantities & {"solution_error_estimate", "output_error_estimate"}
    reason = why_no_estimate(rom) if estimates else None
    if reason is not None:
        warnings.warn(reason, RuntimeWarning, stacklevel=2)
        data.update(rom.compute(dict(data), solution=True, mu=mu))
        count = len(data["solution"])
        for name in estimates:
            data[name] = np.full((rom.dim_output, count) if name.startswith("output") else count, np.inf)
        quantities -= estimates | {"solution"}
    if "output_d_mu" in quantities and rom.dim_output:
        data["output_d_mu"] = _gradients(rom, mu)
        quantities.remove("output_d_mu")
    type(rom)._compute(rom, quantities, data, mu=mu)


def _gradients(rom: Model, mu: Mu) -> OutputDMuResult:
    points = ParameterSet.parse(rom, [mu], what="parameter set")
    row = GradientTask(rom, ends_of(rom)).run(points)[0]
    if not row[:1].any():
        raise InversionError(f"the ROM diverges at mu = {mu}")
    keys = [(name, i) for name, size in rom.parameters.items() for i in range(size)]
    return OutputDMuResult(dict(zip(keys, row[1:].reshape(1 + len(keys), -1, rom.dim_output).mT[1:], strict=True)))


def ends_of(rom: Model) -> dict[str, np.ndarray]:
    """The lowest and the highest trained value of each component, as far as they are known."""
    range_ = range_of(rom)
    return {} if range_ is None else {name: bounds[:2] for name, bounds in range_.bounds.items()}


def _transfer(rom: Model, s: complex, mu: Mu = None) -> np.ndarray:
    function = rom.transfer_function
    mu = mu if isinstance(mu, Mu) else function.parameters.parse(mu)
    _check(rom, dict(mu.items()) | ({FREQUENCY: np.imag(s)} if np.imag(s) and not rom.sampling_time else {}))
    return type(function).eval_tf(function, s, mu=mu)


def _check(rom: Model, values: dict[str, np.ndarray]) -> None:
    range_ = range_of(rom)
    if range_ is not None and expected_solves() is None:  # or else it is one of a sweep, which is checked as a whole
        range_.warn_outside(values, rom.error_estimator, once=True)
