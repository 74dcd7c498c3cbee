"""A run's report, plots and reduced matrices, written to a directory."""

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..greedy.result import GreedyResult
from ..io.folder import check_folder, write_folder
from ..local_models import PiecewiseModel
from ..online.rom_file import rom_bytes
from ..online.states import Basis
from ..parameters import component_names, parameters_of
from ..sampling import Sampler
from .rom_matrices import rom_files

PLOTS = ("convergence", "parameters", "phases", "bode")
FILES = ("report.json", *(f"{name}.png" for name in PLOTS), "rom.mat", "rom.toml", "rom_output.m", "rom.zip")


def export(
    result: GreedyResult,
    directory: str | PathLike[str],
    *,
    sampler: Sampler | None = None,
    extra: Mapping[str, object] | None = None,
    overwrite: bool = False,
    keep_basis: bool = False,
) -> dict[str, Any]:
    """Write `report.json`, the plots and `rom.zip`, and if the ROM is affine linear its matrices.

    Returns the report. Its entry `matrices` says whether the ROM was written, or why not.

    Parameters
    ----------
    sampler
        The ranges to state in `rom.toml`; by default those of the training set.
    extra
        More entries for the report.
    overwrite
        Replace the files of an earlier export. Otherwise they are a `FileExistsError`.
    keep_basis
        Put the reduced basis into `rom.zip`, so that it gives states.
    """
    check_folder(Path(directory), FILES, overwrite)
    files, note = model_files(result, sampler)
    content = report(result) | dict(extra or {}) | {"matrices": note}
    write_export(result, Path(directory), files, content, Basis.of(result.rom, result.reductor) if keep_basis else None)
    return content


def model_files(result: GreedyResult, sampler: Sampler | None) -> tuple[dict[str, bytes], str]:
    """The files that state the ROM, and the report's note on them."""
    try:
        return rom_files(result, sampler), "rom.toml"
    except ValueError as error:
        return {}, f"not written: {error}"


def write_export(
    result: GreedyResult, directory: Path, files: dict[str, bytes], content: dict[str, Any], basis: Basis | None
) -> None:
    """Write `files`, the plots and the report: all, or none. A plot that cannot be drawn does not cost the ROM."""
    from . import plots  # matplotlib is slow to import

    pictures = {}
    try:
        files = files | {"rom.zip": rom_bytes(result.rom, basis)}
    except ValueError as error:
        warnings.warn(f"rom.zip is not written: {error}", RuntimeWarning, stacklevel=3)
    applies = {
        "bode": result.frequencies is not None,
        "parameters": result.training_set.size or len(result.rom.pieces) > 1,
    }
    for name in (name for name in PLOTS if result.history and applies.get(name, True)):
        try:
            pictures[f"{name}.png"] = plots.as_png(getattr(plots, f"plot_{name}"), result)
        except Exception as error:  # the user's matplotlib, with its styles and fonts, may raise anything
            warnings.warn(f"{name}.png cannot be drawn: {error}", RuntimeWarning, stacklevel=3)
    write_folder(directory, files | pictures | {"report.json": to_json(content).encode()}, FILES)


def report(result: GreedyResult) -> dict[str, Any]:
    """The result as plain data, in the oldest format that can state it."""
    values, plain = result.training_set, result.over_time == "mean" and not np.ndim(result.tolerance)
    more: dict[str, object] = {} if plain else {"over_time": result.over_time}
    more |= {} if result.frequencies is None else {"frequencies": result.frequencies.tolist()}
    more |= {"certified": True} if result.certified else {}
    is_local = isinstance(result.rom, PiecewiseModel) or result.dual_modes
    more |= (
        {"pieces": [int(rom.order) for rom in result.rom.pieces], "dual_modes": result.dual_modes} if is_local else {}
    )
    return {
        "format": 4 if is_local else 3 if result.certified else 2 if more else 1,
        "version": version("pymor_subsample"),
        "model": result.rom.name.removesuffix("_reduced"),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "tolerance": np.array(result.tolerance).tolist(),
        **more,
        "basis_size": int(result.rom.order),
        "estimated_error": result.max_errs[-1] if result.history else None,
        "parameters": component_names(parameters_of(result.rom)),
        "training_size": len(values),
        "subsample": result.subsample.tolist(),
        "extensions": result.extensions,
        "evaluations": result.evaluations,
        "time": result.time,
        "phase_times": result.phase_times,
        "validation": result.validation and asdict(result.validation),
        "history": [asdict(iteration) | {"mu": values[iteration.index].tolist()} for iteration in result.history],
    }


def to_json(data: object) -> str:
    return json.dumps(as_plain(data), indent=2, allow_nan=False) + "\n"


def as_plain(value: object) -> object:
    """For strict JSON: what is not finite becomes `None`, and a complex number a pair."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return as_plain([value.real, value.imag])
    if isinstance(value, Mapping):
        return {key: as_plain(entry) for key, entry in value.items()}
    return list(map(as_plain, value)) if isinstance(value, list | tuple) else value
