"""The command line of `pymor-subsample`: its arguments, and how errors reach the user."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from .._tools.quiet import quiet
from . import commands, evaluate_command, plugins

INPUT_HELP = "for a model with inputs: a formula in t for each, or a table file with the times first"
BROKEN_PIPE = 141  # as the shell reports a program that SIGPIPE has ended


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when a flag is added

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        sys.stdout.flush()
        super().exit(status, message)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0 on success, 1 if the tolerance was missed, 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")  # a console's code page may lack a letter of a user's name
    try:
        return _run(_parser().parse_args(argv))
    except BrokenPipeError:  # the reader has seen enough, as `head` has
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return BROKEN_PIPE


def _run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings(), quiet():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            status = args.command(args)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            raise
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return commands.INTERRUPTED
        except Exception as error:  # also of the user's model or plugin: each becomes one line
            if args.traceback:
                raise
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
            message = str(error) if expected else f"{type(error).__name__}: {error} (--traceback shows where)"
            print("error:", *message.split(), file=sys.stderr)
            return 2


def _levels(text: str) -> float | list[float]:
    """One number, or several with commas. `0,001` could be meant as one, so it is refused."""
    try:
        if not re.fullmatch(r"\s*0,\d+([eE][-+]?\d+)?\s*", text):
            return [float(entry) for entry in text.split(",") if entry.strip()] if "," in text else float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"invalid float value: {text!r}; the decimal mark is a point")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pymor-subsample", description="Reduced-order models by a subsampled greedy.")
    parser.add_argument("--version", action="version", version=version("pymor_subsample"))
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], int], name: str, summary: str) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=summary, description=summary)
        sub.set_defaults(command=function)
        sub.add_argument("--json", action="store_true", help="print JSON instead of a table")
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    def selector_flags(sub: argparse.ArgumentParser) -> None:
        selectors = ", ".join(plugins.names("selectors"))
        sub.add_argument("--selector", default="qdeim", metavar="NAME", help=f"{selectors} (default: qdeim)")
        sub.add_argument("--selector-tol", type=float, metavar="TOL", help="the selector's cut-off (default: 1e-6)")
        sub.add_argument("--selector-size", type=int, metavar="N", help="the budget of a Gappy selector")

    run = command(commands.run, "run", "reduce a benchmark or a model file")
    run.add_argument("model", help=f"a .toml model file, or one of: {', '.join(plugins.names('benchmarks'))}")
    run.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="an argument of the benchmark")
    run.add_argument("--atol", "--tol", type=_levels, help="the absolute tolerance, or one per output: 1e-3,50")
    run.add_argument("--rtol", type=_levels, help="the same, relative to the output's size")
    run.add_argument("--over-time", choices=("mean", "max"), help="which error over time counts (default: mean)")
    run.add_argument("--input", metavar="A,B", help=INPUT_HELP)
    run.add_argument("--max-extensions", type=int, metavar="N", help="stop after so many extensions")
    run.add_argument("--max-basis-size", type=int, metavar="N", help="keep to this size, by dual modes or local bases")

    training = run.add_mutually_exclusive_group()
    training.add_argument("--training-size", type=int, metavar="N", help="a grid if N is a p-th power, else a sample")
    training.add_argument("--training-set", type=Path, metavar="FILE", help="a CSV, text or .xlsx table of parameters")
    selector_flags(run)
    run.add_argument("--scheme", type=int, choices=(1, 2), help="the paper's switch (default: after two extensions)")
    run.add_argument("--coarse-tol", type=float, metavar="TOL", help="the switch of scheme 1 (default: 1)")
    estimators = f"{', '.join(plugins.names('estimators'))} (default: hierarchical)"
    run.add_argument("--estimator", default="hierarchical", metavar="NAME", help=estimators)
    run.add_argument("--batch", type=int, default=1, metavar="K", help="FOM solves per iteration (default: 1)")
    run.add_argument("--no-verify", action="store_true", help="stop on the subsample alone, as the paper does")
    run.add_argument("--validate", action="store_true", help="go on until 500 fresh parameters pass")
    run.add_argument("--test-size", type=int, default=20, metavar="N", help="FOM solves for the test error (20)")
    run.add_argument("--seed", type=int, default=0, help="the seed of the run (default: 0)")
    run.add_argument("--checkpoint", type=Path, metavar="FILE", help="save after each iteration, and resume from here")
    run.add_argument("--out", type=Path, metavar="DIR", help="write a report, plots and the reduced matrices")
    run.add_argument("--keep-basis", action="store_true", help="let --out keep the basis, for evaluate --states")
    run.add_argument("--overwrite", action="store_true", help="let --out replace an earlier export")
    run.add_argument("--quiet", action="store_true", help="show no progress")

    select = command(commands.select, "select", "pick the rows that matter from a table, one row per parameter")
    select.add_argument("file", type=Path, help="a CSV, text or .xlsx table of outputs or measurements")
    selector_flags(select)
    select.add_argument("--labels", default="", metavar="A,B", help="columns, by name or number, that are no data")
    select.add_argument("--header", action="store_true", help="the first row is a header, though it holds numbers")

    evaluate = command(evaluate_command.evaluate_table, "evaluate", "compute a ROM's outputs for a table of parameters")
    evaluate.add_argument("rom", type=Path, help="rom.zip from --out or save_rom, or a .toml model file")
    table = evaluate.add_argument("table", type=Path, help="a CSV, text or .xlsx table of parameters, if there are any")
    table.required = False  # with nargs="?", no flag could stand before it
    evaluate.add_argument("--estimates", action="store_true", help="add a column of estimated errors")
    evaluate.add_argument(
        "--over-time", choices=("mean", "max"), default="mean", help="of the estimate (default: mean)"
    )
    evaluate.add_argument("--input", metavar="A,B", help=INPUT_HELP)
    evaluate.add_argument("--gradients", action="store_true", help="add the outputs' derivatives by the parameters")
    evaluate.add_argument(
        "--states", metavar="DOFS", help="add these: all, or such as 0,17, or as node.direction 12.3,14.1"
    )
    evaluate.add_argument("--out", type=Path, metavar="FILE", help="write the CSV table here, not to standard output")
    evaluate.add_argument("--overwrite", action="store_true", help="let --out replace a file")

    reproduce = command(commands.reproduce, "reproduce", "compute the tables of the paper, beside the paper's figures")
    reproduce.add_argument("--table", type=int, action="append", metavar="N", help="only this table, 1 to 6")
    reproduce.add_argument("--quick", action="store_true", help="small models, for a look in about a minute")
    reproduce.add_argument("--matrices", type=Path, metavar="FILE", help="the published ABCE.mat, instead of a mesh")
    reproduce.add_argument("--markdown", action="store_true", help="print Markdown")
    return parser
