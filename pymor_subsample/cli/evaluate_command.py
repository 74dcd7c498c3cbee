"""The subcommand `evaluate`."""

import csv
import io
import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from pymor.models.interface import Model

from .._tools.heartbeat import listener
from .._tools.threads import own_context
from ..io.folder import check_folder, replacing
from ..io.model_files.benchmark import Benchmark
from ..io.model_files.model_file import load_benchmark
from ..io.tables.table_files import parameter_table
from ..online.evaluation import basis_for, evaluate, frequencies_for
from ..online.guard import guard, range_of
from ..online.rom_file import load_rom
from ..online.states import Basis
from ..parameters import component_names, parameters_of
from ..report.export import as_plain
from .commands import say
from .signals import input_from


@own_context
def evaluate_table(args: Namespace) -> int:
    """The exit status is 1 if the ROM diverges anywhere."""
    listener.set(say)
    if args.out:
        check_folder(args.out.parent, [args.out.name], args.overwrite)
        if args.out.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise ValueError("--out writes CSV, which any spreadsheet opens; end its name with .csv")
    task = load_benchmark(args.rom) if args.rom.suffix.lower() == ".toml" else None
    rom = task.fom if task else load_rom(args.rom)
    parameters = _parameters(args.table, rom, task)
    input = None if args.input is None else input_from(args.input, rom)
    frequencies = frequencies_for(rom, input, task.frequencies if task else None)
    if rom.dim_input and input is None and frequencies is None:
        raise ValueError(f"{args.rom} has {rom.dim_input} inputs: give --input")
    basis = None if args.states is None else basis_for(rom, None)
    dofs, labels = ([], []) if basis is None else _dofs(args.states, basis)
    options = {"frequencies": frequencies, "over_time": args.over_time, "gradients": args.gradients}
    # Reduced states are small. Those at full size are formed for one row at a time.
    reduced = (
        rom
        if basis is None
        else guard(rom.with_(), range_of(rom), Basis(rom.solution_space.from_numpy(np.eye(rom.solution_space.dim))))
    )
    many = evaluate(reduced, parameters, input, args.estimates, states=basis is not None, **options)
    components = component_names(parameters_of(rom))
    outputs = _names(
        rom, [f"{'y' if frequencies is None else 'H'}[{i}]" for i in range(rom.dim_output)], many.outputs, frequencies
    )
    names = components + outputs
    parts: list[Iterable] = [parameters, many.outputs]
    if many.estimates is not None:
        names, parts = [*names, "estimate"], [*parts, many.estimates]
    if many.gradients is not None:
        names, parts = names + [f"d {y} / d {mu}" for y in outputs for mu in components], [*parts, many.gradients]
    if basis is not None and many.states is not None:
        names += _names(rom, labels, many.states, frequencies)
        parts.append(map(basis.rows(dofs).__matmul__, many.states))
    rows = ([value for part in row for value in np.ravel(part).tolist()] for row in zip(*parts, strict=True))
    lines = _json_lines(names, rows) if args.json else _csv_lines(names, rows)
    if args.out:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        with replacing(args.out) as file:
            file.writelines(line.encode() for line in lines)
    else:
        sys.stdout.writelines(lines)
    return int(np.isnan(many.outputs).any())


def _csv_lines(names: list[str], rows: Iterable[list[complex]]) -> Iterator[str]:
    """A name that a spreadsheet would take for a formula gets a leading quote."""
    header = io.StringIO()
    csv.writer(header).writerow(re.sub(r"^(?=\s*[-+=@])", "'", name) for name in names)
    yield header.getvalue().removesuffix("\r\n") + "\n"
    for row in rows:
        yield ",".join(repr(value).strip("()") for value in row) + "\n"


def _json_lines(names: list[str], rows: Iterable[list[complex]]) -> Iterator[str]:
    yield f'{{\n  "columns": {json.dumps(names)},\n  "rows": ['
    for i, row in enumerate(rows):
        yield f"{',' if i else ''}\n    {json.dumps(as_plain(row))}"
    yield "\n  ]\n}\n"


def _parameters(table: Path | None, rom: Model, task: Benchmark | None) -> np.ndarray:
    sizes = parameters_of(rom)
    if bool(table) != bool(sizes):
        raise ValueError(
            f"give a table of {', '.join(sizes)}" if sizes else "the ROM has no parameters, so give no table"
        )
    if table is None:
        return np.zeros((1, 0))
    parameters, has_header = parameter_table(table, task.sampler if task else sizes)
    if not task and len(sizes) > 1 and not has_header:
        say(f"warning: {table} has no header, so its columns are taken as {', '.join(sizes)}")
    return parameters


def _dofs(text: str, basis: Basis) -> tuple[list[int], list[str]]:
    """The DOFs that `--states` asks for, and their names: by node and direction where the file has those."""
    known = [] if basis.labels is None else [f"{node}.{direction}" for node, direction in basis.labels.tolist()]
    known += map(str, range(len(known), basis.vectors.dim))
    places = {str(i): i for i in range(len(known))} | {name: i for i, name in enumerate(known)}
    wanted = known if text.strip().lower() == "all" else [word.strip() for word in text.split(",")]
    for word in (word for word in wanted if word not in places):
        ways = "" if basis.labels is None else f", or an unconstrained node.direction such as {known[0]}"
        raise ValueError(f"--states {word} is no DOF: give all, or numbers from 0 to {len(known) - 1}{ways}")
    return [places[word] for word in wanted], [f"u[{known[places[word]]}]" for word in wanted]


def _names(rom: Model, labels: list[str], values: np.ndarray, frequencies: np.ndarray | None) -> list[str]:
    """Of the columns for these outputs or DOFs."""
    if frequencies is not None:
        return [f"{label}[{j}] at w={w:.9g}" for w in frequencies for label in labels for j in range(rom.dim_input)]
    if not hasattr(rom, "T"):
        return labels
    return [f"{label} at t={t:.9g}" for label in labels for t in np.linspace(0, rom.T, values.shape[2])]
