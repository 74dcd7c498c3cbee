"""The subcommand `evaluate`."""

import csv
import io
import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator

import numpy as np
from pymor.analyticalproblems.functions import ExpressionFunction
from pymor.models.interface import Model

from .._tools.heartbeat import listener
from .._tools.threads import own_context
from ..io.folder import check_folder, replacing
from ..io.model_files.model_file import load_benchmark
from ..io.tables.table_files import parameter_table
from ..online.evaluation import evaluate, frequencies_for
from ..online.rom_file import load_rom
from ..operators.formula import parse, spell
from ..parameters import component_names
from ..report.export import as_plain
from .commands import say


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
    parameters, has_header = parameter_table(args.table, task.sampler if task else rom.parameters)
    if not task and len(rom.parameters) > 1 and not has_header:
        say(f"warning: {args.table} has no header, so its columns are taken as {', '.join(rom.parameters)}")
    input = None if args.input is None else _input(args.input, rom)
    frequencies = frequencies_for(rom, input, task.frequencies if task else None)
    if rom.dim_input and input is None and frequencies is None:
        raise ValueError(f"{args.rom} has {rom.dim_input} inputs: give --input")
    many = evaluate(rom, parameters, input, args.estimates, frequencies=frequencies, over_time=args.over_time)
    names = component_names(rom.parameters) + _output_names(rom, many.outputs, frequencies)
    parts = [parameters, many.outputs.reshape(len(parameters), -1)]
    if many.estimates is not None:
        names, parts = [*names, "estimate"], [*parts, many.estimates[:, np.newaxis]]
    rows = ([value for part in row for value in part.tolist()] for row in zip(*parts, strict=True))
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


def _input(text: str, rom: Model) -> ExpressionFunction:
    formulas = [
        spell(parse(part, {"t": 1}, "input"))
        for part in text.strip().removeprefix("[").removesuffix("]" if text.lstrip()[:1] == "[" else "").split(",")
    ]
    if len(formulas) != rom.dim_input:
        raise ValueError(f"--input has {len(formulas)} formulas, but the ROM has {rom.dim_input} inputs")
    return ExpressionFunction(f"[{', '.join(formulas)}]", 1, variable="t")


def _output_names(rom: Model, outputs: np.ndarray, frequencies: np.ndarray | None) -> list[str]:
    if frequencies is not None:
        return [f"H[{i}][{j}] at w={frequencies[k]:.9g}" for k, i, j in np.ndindex(outputs.shape[1:])]
    if not hasattr(rom, "T"):
        return [f"y[{i}]" for i in range(rom.dim_output)]
    return [f"y[{i}] at t={t:.9g}" for i in range(rom.dim_output) for t in np.linspace(0, rom.T, outputs.shape[2])]
