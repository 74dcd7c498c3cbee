"""Model files: a parametric model and its task, in TOML. docs/model-files.md describes the format."""

import re
import tomllib
from os import PathLike
from pathlib import Path

import numpy as np
from pymor.algorithms.timestepping import (
    ExplicitEulerTimeStepper,
    ImplicitEulerTimeStepper,
    ImplicitMidpointTimeStepper,
)
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.solvers.interface import Solver
from pymor.solvers.newton import NewtonSolver

from ..._tools.checks import check_integer, check_number, unknown_name
from ...operators.formula import check_name
from ...operators.timestepping import IMEXEulerTimeStepper
from ...parameters import FREQUENCY
from ...sampling import METHODS, Sampler
from ..matrices.matrix_files import MatrixFiles
from ..matrices.numbering import DIRECTIONS
from ..tables.table_files import given_places, read_parameters
from ..text import Document
from .benchmark import Benchmark
from .model_matrices import ModelMatrices
from .model_systems import first_order, read_frequencies, stated_system
from .settings import Kinds, Section, located
from .signs import check_signs

FORMAT = 4
# For each equation: the factor that moves A to the left-hand side, and whether there is a time axis.
SECOND_ORDER = "M x'' + D x' + K x = B u"
EQUATIONS = {
    "E x' = A x + B u": (-1.0, True),
    "M u' + A u = f": (1.0, True),
    "0 = A x + B u": (-1.0, False),
    "A u = f": (1.0, False),
    SECOND_ORDER: (1.0, True),
}
STEPPERS = {
    "implicit-euler": ImplicitEulerTimeStepper,
    "implicit-midpoint": ImplicitMidpointTimeStepper,
    "explicit-euler": ExplicitEulerTimeStepper,
    "imex-euler": IMEXEulerTimeStepper,
}
NEWTON_RTOL = 1e-10  # pyMOR's 1e-7 would be the floor of every ROM
MOST_COMPONENTS = 10_000  # a larger size is a typing mistake


def load_model(path: str | PathLike[str]) -> Model:
    """The stock pyMOR model that a model file describes."""
    return ModelFile(Path(path)).model()


def load_benchmark(path: str | PathLike[str]) -> Benchmark:
    """The model of a model file, with its parameter ranges, training set and tolerance."""
    return ModelFile(Path(path)).benchmark()


class ModelFile:
    def __init__(self, path: Path) -> None:
        self.path, self._document = path, Document.read(path, "model file")
        text = self._document.text()
        with located(path):
            try:
                data = tomllib.loads(text)
            except tomllib.TOMLDecodeError as error:
                hint = "; write paths with / or in 'single quotes'" if "\\" in text else ""
                raise ValueError(f"not valid TOML: {error}{hint}") from None

            if isinstance(data.get("format"), int) and data["format"] > FORMAT:
                raise ValueError(f"format {data['format']} is newer than this release reads; upgrade pymor_subsample")
            tables = dict.fromkeys(("parameters", "matrices", "time", "frequencies", "training"), dict)
            scalars: Kinds = {"format": int, "name": str, "file": str, "size": int}
            scalars |= {"check_signs": bool, "symmetric": bool}
            self.top = Section("the top level", data, equation=str, input=(float, str, list, dict), **scalars, **tables)
            numbers: Kinds = {"grid": (int, list), "sample": int, "seed": int, "max_basis_size": int}
            numbers |= {"atol": (float, list), "rtol": (float, list), "over_time": str}
            self.training = Section("[training]", data.get("training", {}), file=str, method=str, **numbers)
            self.sampler = self._sampler()

    def benchmark(self, with_training_set: bool = True) -> Benchmark:
        with located(self.path):
            atol, rtol = map(self._tolerance, ("atol", "rtol"))
            over_time = self.training.choice("over_time", ("mean", "max"), "mean")
            frequencies = read_frequencies(self.top["frequencies"])[0] if "frequencies" in self.top else None
            training_set = self._training_set() if with_training_set else None
            limit = self.training.get("max_basis_size")
            limit = None if limit is None else check_integer("max_basis_size in [training]", limit)
        fom, tolerance = self.model(), (atol, rtol, None, over_time)
        return Benchmark(fom, self.sampler, training_set, None, *tolerance, frequencies, self._dofs, limit)

    def model(self) -> Model:
        with located(self.path), MatrixFiles() as files:
            equation, name = self._equation(), self.top.get("name", self.path.stem)
            (sign, dynamic), axes = EQUATIONS[equation], [key for key in ("time", "frequencies") if key in self.top]
            if len(axes) != dynamic:
                wanted = (
                    "needs a [time] table, or [frequencies] in its place" if dynamic else f"takes no [{axes[0]}] table"
                )
                raise ValueError(f'the equation "{equation}" {wanted}')
            self._document.warn_of_guessed_encoding(self.top.get("name", ""))
            more = ["mass", "initial" if "time" in axes else "feedthrough"] if dynamic else []
            more += ["damping", "velocity_output"] if equation == SECOND_ORDER else []
            matrices = ModelMatrices(self.top, files, self.path.parent, dict(self.sampler.parameters), more, sign)
            labels = matrices.unknowns.labels
            self._dofs = None if labels is None else np.column_stack(np.divmod(labels, DIRECTIONS))
            model = self._assemble(matrices, equation == SECOND_ORDER, name)
            unused = sorted(self.sampler.parameters.keys() - model.parameters.keys())
            if unused:
                raise ValueError(f"no coefficient uses the parameter {unused[0]!r}")
            discrete = getattr(model, "sampling_time", 0) > 0
            if self.top.get("check_signs", True) and not discrete:
                other = next(text for text, kind in EQUATIONS.items() if kind == (-sign, dynamic))
                other = "M x'' + D x' - K x = B u" if equation == SECOND_ORDER else other
                check_signs(matrices.operator, matrices.square("mass"), dynamic, self.sampler, other, self.path)
        return model

    def _assemble(self, matrices: ModelMatrices, second_order: bool, name: str) -> Model:
        if "frequencies" in self.top:
            return stated_system(matrices, second_order, read_frequencies(self.top["frequencies"])[1], name)
        parts = {"operator": matrices.operator, "rhs": matrices.source(), "output_functional": matrices.output()}
        if "time" not in self.top:
            return StationaryModel(**parts | {"operator": matrices.operator.with_(solver=_solver(matrices))}, name=name)
        model = self._instationary(matrices, parts | {"name": name})
        if second_order and isinstance(model.time_stepper, ExplicitEulerTimeStepper):
            raise ValueError("explicit-euler is unstable for a second-order equation; take implicit-midpoint")
        return (
            first_order(model, matrices.square("damping"), matrices.output("velocity_output"))
            if second_order
            else model
        )

    def _tolerance(self, name: str) -> float | list[float] | None:
        value = self.training.get(name)
        if isinstance(value, list):
            return [check_number(f"each entry of {name}", entry) for entry in value]
        return None if value is None else check_number(name, value)

    def _equation(self) -> str:
        def letters(text: str) -> str:
            return re.sub(r"[\s*]", "", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").replace('"', "''").lower()

        if "equation" not in self.top:
            raise ValueError(f"the setting 'equation' is missing; it fixes the sign of A: {' or '.join(EQUATIONS)}")
        for equation in EQUATIONS:
            if letters(equation) == letters(self.top["equation"]):
                return equation
        raise unknown_name("equation", self.top["equation"], EQUATIONS)

    def _instationary(self, matrices: ModelMatrices, parts: dict[str, object]) -> InstationaryModel:
        time = Section("[time]", self.top["time"], end=float, steps=int, values=int, stepper=str)
        end = check_number("end", time["end"], minimum=np.finfo(float).tiny)
        steps = check_integer("steps", time["steps"])
        values = check_integer("values", time["values"], minimum=2) if "values" in time else None
        kind = STEPPERS[time.choice("stepper", STEPPERS, "implicit-euler")]
        mass = matrices.square("mass")
        if mass is not None and kind is ExplicitEulerTimeStepper:
            raise ValueError("explicit-euler takes no mass")
        if kind is ImplicitMidpointTimeStepper and not matrices.operator.linear:
            raise ValueError("implicit-midpoint takes no nonlinear formula")
        if mass is not None and mass.parametric and kind is not IMEXEulerTimeStepper:
            if kind is not ImplicitEulerTimeStepper or not matrices.operator.linear:
                raise ValueError("only implicit-euler on a linear model, and imex-euler, take a mass with parameters")
            kind = IMEXEulerTimeStepper  # the same scheme for a linear model
        solver = matrices.solver if kind is IMEXEulerTimeStepper else _solver(matrices)
        stepper = kind(steps) if kind is ExplicitEulerTimeStepper else kind(steps, solver=solver)
        return InstationaryModel(end, matrices.initial(), mass=mass, time_stepper=stepper, num_values=values, **parts)

    def _sampler(self) -> Sampler:
        ranges, scales = {}, {}
        for name, entry in self.top.get("parameters", {}).items():
            check_name(name)
            entry = {"range": entry} if isinstance(entry, list) else entry
            section = Section(f"the parameter {name}", entry, range=list, scale=(str, list), size=int)
            pairs = section["range"]
            pairs = pairs if pairs and isinstance(pairs[0], list) else [pairs] * _size(section)
            if len(pairs) != section.get("size", len(pairs)):
                raise ValueError(f"{name} has size {section['size']}, but {len(pairs)} ranges")
            if any(type(end) not in (int, float) for pair in pairs if isinstance(pair, list) for end in pair):
                raise ValueError(f"the range of {name} must hold numbers, not {section['range']}")
            scale = section.get("scale", "linear")
            ranges[name], scales[name] = pairs, scale.strip().lower() if isinstance(scale, str) else scale
        if not ranges and "frequencies" not in self.top:
            raise ValueError(f"[parameters] is {'empty' if 'parameters' in self.top else 'missing'}")
        if FREQUENCY in ranges and "frequencies" in self.top:
            raise ValueError(
                f"with [frequencies], {FREQUENCY} is the argument of the transfer function, and no parameter"
            )
        return Sampler(ranges, scales, self.training.choice("method", METHODS, "sobol"))

    def _training_set(self) -> np.ndarray | None:
        training = self.training
        given = [key for key in ("grid", "sample", "file") if key in training]
        if len(given) > 1:
            raise ValueError(f"[training] takes only one of {' and '.join(given)}")
        if "grid" in training:
            grid = training["grid"]
            if isinstance(grid, list) and len(grid) == self.sampler.parameters.dim:
                grid = [grid[i] for i in given_places(self.sampler)]
            with located(f"grid in [training], with {self.sampler.parameters.dim} parameter components"):
                return self.sampler.grid(grid)
        if "sample" in training:
            with located("sample in [training]"):
                return self.sampler.sample(training["sample"], check_integer("seed", training.get("seed", 0), 0))
        if "file" in training:
            return read_parameters(self.path.parent / training["file"].replace("\\", "/"), self.sampler)
        return None


def _solver(matrices: ModelMatrices) -> Solver | None:
    return (
        matrices.solver if matrices.operator.linear else NewtonSolver(rtol=NEWTON_RTOL, jacobian_solver=matrices.solver)
    )


def _size(section: Section) -> int:
    return int(check_number(f"the size of {section.name}", section.get("size", 1), minimum=1, below=MOST_COMPONENTS))
