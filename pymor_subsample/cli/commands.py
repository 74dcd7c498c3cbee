"""What the subcommands of `pymor-subsample` do. Results go to standard output, progress to standard error."""

import ast
import inspect
import logging
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._tools.checks import check_integer
from .._tools.heartbeat import Heartbeat, listener
from .._tools.table import Table
from .._tools.threads import own_context
from ..greedy.algorithm import SubsampledGreedy
from ..greedy.progress import describe
from ..greedy.result import GreedyResult
from ..greedy.switch import CoarseTolerance, StableSelection, SwitchRule
from ..io.folder import check_folder
from ..io.model_files.benchmark import Benchmark
from ..io.model_files.model_file import ModelFile
from ..io.tables.table_files import read_measurements, read_parameters
from ..online.states import Basis
from ..parameters import Points
from ..reductors.goal_oriented import GoalOrientedReductor
from ..report.analysis import analyze
from ..report.export import FILES, model_files, report, to_json, write_export
from ..sampling import Sampler
from ..selectors.interface import ParameterSelector, checked_selection
from . import plugins
from .signals import input_from

INTERRUPTED = 130  # as the shell reports a program that Ctrl-C has ended


@own_context
def run(args: Namespace) -> int:
    greedy = SubsampledGreedy(
        _selector(args), _switch(args), verify=not args.no_verify, seed=args.seed, batch=args.batch
    )
    listener.set(None if args.quiet else say)
    estimator = plugins.load("estimators", args.estimator)()
    check_integer("--test-size", args.test_size, minimum=0)
    if args.out:
        _check_out(args)
    elif args.keep_basis:
        raise ValueError("--keep-basis belongs to --out")
    with Heartbeat(logging.getLogger("pymor"), lambda: "building the model"):
        task = _benchmark(args)
    task = task if args.input is None else replace(task, input=input_from(args.input, task.fom))
    atol, rtol = (task.atol, task.rtol) if args.atol is None and args.rtol is None else (args.atol, args.rtol)
    if atol is None and rtol is None and args.max_extensions is None:
        raise ValueError("there is no stopping rule: give --atol, --rtol or --max-extensions")
    result = greedy.run(
        task.fom,
        _training_set(args, task),
        atol=atol,
        rtol=rtol,
        reductor=GoalOrientedReductor(task.fom, estimator=estimator),
        validation=task.sampler if args.validate else None,
        max_extensions=args.max_extensions,
        callback=None if args.quiet else lambda so_far: say(describe(so_far.history)),
        checkpoint=args.checkpoint,
        input=task.input,
        over_time=args.over_time or task.over_time,
        frequencies=task.frequencies,
        max_basis_size=task.max_basis_size if args.max_basis_size is None else args.max_basis_size,
    )
    test = _test(args, task, result)
    content = report(result) | {"test": test}
    try:
        if args.out:
            files, content["matrices"] = model_files(result, task.sampler)
            basis = Basis.of(result.rom, result.reductor, task.dofs) if args.keep_basis else None
            write_export(result, args.out, files, content, basis)
    finally:  # whatever becomes of the export; but after it, since nobody may be reading
        print(to_json(content) if args.json else f"{_summary(result, content)}\n", end="", flush=True)
    return {"converged": 0, "unverified": 0, "interrupted": INTERRUPTED}.get(result.stop_reason, 1)


def select(args: Namespace) -> int:
    selector = _selector(args)
    labels = [label.strip() for label in args.labels.split(",") if label.strip()]
    snapshots, rows = read_measurements(args.file, labels, args.header)
    chosen = checked_selection(selector, snapshots).tolist()
    picks = [{"index": i} | rows[i] for i in chosen]

    if args.json:
        print(to_json({"shape": snapshots.shape, "indices": chosen, "rows": picks}), end="")
    else:
        title = (
            f"{selector!r} chose {len(chosen)} of {len(rows)} rows of {snapshots.shape[1]} values; index counts from 0"
        )
        print(Table(picks, title))
    return 0


def reproduce(args: Namespace) -> int:
    tables = plugins.load("studies", "paper")(args.table, quick=args.quick, matrices=args.matrices, progress=say)
    if args.json:
        print(to_json([vars(table) for table in tables]), end="")
    else:
        for table in tables:
            print(table.markdown() if args.markdown else table, end="\n\n", flush=True)
    return 0


def _check_out(args: Namespace) -> None:
    out = args.out.resolve()
    if args.checkpoint and args.checkpoint.resolve() in (out, *out.parents, *(out / name for name in FILES)):
        raise ValueError(f"--checkpoint {args.checkpoint} is in the way of --out {args.out}; give it another path")
    check_folder(args.out, FILES, args.overwrite)


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _selector(args: Namespace) -> ParameterSelector:
    kind = plugins.load("selectors", args.selector)
    options = {"tol": args.selector_tol, "size": args.selector_size}
    options = {name: value for name, value in options.items() if value is not None}
    for name, value in options.items():
        try:
            inspect.signature(kind).bind_partial(**{name: value})
        except TypeError:
            raise ValueError(f"the selector {args.selector} takes no --selector-{name}") from None
    return kind(**options)


def _switch(args: Namespace) -> SwitchRule | None:
    if args.scheme == 2:
        if args.coarse_tol is not None:
            raise ValueError("--coarse-tol belongs to --scheme 1")
        return StableSelection()
    if args.coarse_tol is not None:
        return CoarseTolerance(args.coarse_tol)
    return CoarseTolerance(1.0) if args.scheme == 1 else None


def _benchmark(args: Namespace) -> Benchmark:
    path = Path(args.model)
    if args.model not in plugins.names("benchmarks") and (path.suffix or path.is_file()):
        if args.set:
            raise ValueError("--set is for benchmarks; a model file holds its own settings")
        if path.suffix.lower() in (".mat", ".mtx", ".npy", ".npz"):
            raise ValueError(f"{path} holds matrices; run needs a .toml model file that says how they form a model")
        return ModelFile(path).benchmark(with_training_set=args.training_set is None and args.training_size is None)
    options = {}
    for setting in args.set:
        key, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE, not {setting!r}")
        try:
            options[key] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            options[key] = text
    task = plugins.load("benchmarks", args.model)(**options)
    if not isinstance(task, Benchmark):
        raise TypeError(f"the plugin {args.model!r} must return a Benchmark, not a {type(task).__name__}")
    return task


def _training_set(args: Namespace, task: Benchmark) -> Points:
    if args.training_set is not None:
        return read_parameters(args.training_set, task.sampler)
    if args.training_size is not None:
        size, dim = check_integer("--training-size", args.training_size), task.sampler.parameters.dim
        side = round(size ** (1 / max(dim, 1)))
        return task.sampler.grid(side) if side**dim == size else task.sampler.sample(size, args.seed)
    if task.training_set is None and task.sampler.parameters:
        raise ValueError("there is no training set: give --training-size or --training-set")
    return task.training_set


def _test(args: Namespace, task: Benchmark, result: GreedyResult) -> dict[str, object] | None:
    """The ROM against the FOM at fresh parameters. A failure here must not cost the ROM."""
    if not args.test_size or result.stop_reason in ("interrupted", "fom_failure"):
        return None
    if task.test_set is not None and len(task.test_set) >= args.test_size:
        test_set = task.test_set[: args.test_size]
    else:
        test_set = Sampler(task.sampler.ranges, task.sampler.scale, "random").sample(args.test_size, [args.seed, 2])
    if not args.quiet:
        say(f"solving the FOM at {args.test_size} test parameters")
    try:
        analysis = analyze(task.fom, result, test_set, input=task.input)
    except (Exception, KeyboardInterrupt) as error:  # of the user's model
        say(f"warning: no test error: {str(error) or 'interrupted'}")
        return None
    errors = {"true_error": float(analysis.errors.max()), "estimated_error": float(analysis.estimates.max())}
    return {"size": args.test_size} | errors | {"online_speedup": analysis.speedup}


def _summary(result: GreedyResult, content: dict[str, Any]) -> Table:
    whole = result.history and result.history[-1].evaluations >= len(result.training_set)
    row = {
        "basis size": content["basis_size"],
        "subsample": f"{len(result.subsample):,} of {len(result.training_set):,}",
        "tolerance": result.tolerance,
        f"estimated {'training' if whole else 'subsample'} error": content["estimated_error"],
    }
    if np.ndim(result.tolerance):
        row["errors are"] = "in units of each output's tolerance"
    test = content["test"]
    if test:
        row |= {"estimated test error": test["estimated_error"], "true test error": test["true_error"]}
    row["offline time"] = f"{result.time:.1f} s"
    if test:
        row["online speed-up"] = test["online_speedup"]
    if result.validation:
        row["validation"] = str(result.validation)
    if "matrices" in content:
        row["reduced matrices"] = content["matrices"]
    return Table([row], title=f"{content['model']}: {result.stop_reason}: {result.message}")
