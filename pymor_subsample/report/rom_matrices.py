"""An affine linear ROM as matrices, a model file, and a MATLAB function."""

import io
import json

import numpy as np
import scipy.io
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import IdentityOperator
from pymor.operators.interface import Operator

from ..greedy.result import GreedyResult
from ..io.model_files.model_file import SECOND_ORDER, STEPPERS
from ..local_models import PiecewiseModel
from ..operators.affine import terms
from ..operators.coefficient_strings import format_coefficient
from ..operators.formula import PIECEWISE, Symbol, check_name, parse, spell
from ..operators.harmonic import harmonic_form, of_argument
from ..operators.matrices import dense_matrix
from ..operators.timestepping import SCHEMES, IMEXEulerTimeStepper, stored_steps
from ..parameters import FREQUENCY, ParameterSet, parameters_of
from ..sampling import Sampler

# The role in a model file, the model's attribute, and the letter in rom.mat.
ROLES = [
    ("operator", "operator", "A"),
    ("source", "rhs", "f"),
    ("output", "output_functional", "C"),
    ("mass", "mass", "M"),
    ("initial", "initial_data", "x0"),
]
HARMONIC_ROLES = [
    ("operator", "stiffness", "A"),
    ("source", "rhs", "B"),
    ("output", "position_output", "C"),
    ("velocity_output", "velocity_output", "Cv"),
]
MATLAB_FUNCTIONS = {
    "where": "function y = where(c, a, b)\nif c, y = a; else, y = b; end\nend",
    "interp": "function y = interp(x, xs, ys)\ny = interp1(xs, ys, min(max(x, xs(1)), xs(end)));\nend",
}
Keyed = dict[str, list[tuple[str, str]]]  # for each role, the key and the coefficient of each summand


def rom_files(result: GreedyResult, sampler: Sampler | None) -> dict[str, bytes]:
    """The contents of the files, or a `ValueError` that says why this ROM has no such form."""
    rom = result.rom
    if isinstance(rom, PiecewiseModel):
        raise ValueError("the ROM has pieces, which only rom.zip can hold")
    if result.frequencies is None and (not isinstance(rom, StationaryModel | InstationaryModel) or rom.dim_input):
        raise ValueError("the ROM takes an input, which a model file would have to fix")
    if not rom.order:
        raise ValueError("the ROM is empty")
    if isinstance(rom, InstationaryModel) and type(rom.time_stepper) not in SCHEMES:
        raise ValueError(f"a model file cannot state a {type(rom.time_stepper).__name__}")
    for name in parameters_of(rom):
        check_name(name)
    matrices: dict[str, np.ndarray] = {}
    summands: Keyed = {}
    for role, op, letter in _operators(result):
        for i, term in enumerate(
            [] if op is None or (isinstance(op, IdentityOperator) and role == "mass") else terms(op), 1
        ):
            if not term.affine:
                raise ValueError("the ROM is not affine linear")
            key = f"{letter}_{i}"
            matrices[key] = dense_matrix(term.operator)
            summands.setdefault(role, []).append((key, format_coefficient(term.coefficient)))
    script, buffer = _matlab(result, summands), io.BytesIO()  # refuses coefficients that are not plain arithmetic
    scipy.io.savemat(buffer, matrices)
    model_file = _model_file(result, summands, sampler or _box(result))
    return {"rom.mat": buffer.getvalue(), "rom.toml": model_file.encode(), "rom_output.m": script.encode()}


def _operators(result: GreedyResult) -> list[tuple[str, Operator | None, str]]:
    rom = result.rom
    if result.frequencies is None:
        return [(role, getattr(rom, attribute, None), letter) for role, attribute, letter in ROLES]
    harmonic = harmonic_form(rom)
    dynamics = [("mass", rom.M, "M"), ("damping", rom.E, "D")] if hasattr(rom, "M") else [("mass", rom.E, "M")]
    others = [(role, getattr(harmonic, attribute), letter) for role, attribute, letter in HARMONIC_ROLES]
    others = [(role, op and of_argument(op), letter) for role, op, letter in others]
    return [*others, *dynamics, ("feedthrough", rom.D, "F")]


def _box(result: GreedyResult) -> Sampler:
    points = ParameterSet(parameters_of(result.rom), result.training_set)
    if np.iscomplexobj(points.values):
        raise ValueError("a model file cannot state complex parameters")
    bounds = np.column_stack([points.values.min(axis=0), points.values.max(axis=0)])
    return Sampler({name: bounds[place].tolist() for name, place in points.slices().items()})


def _model_file(result: GreedyResult, summands: Keyed, sampler: Sampler) -> str:
    rom = result.rom
    instationary = isinstance(rom, InstationaryModel)
    equation = "M u' + A u = f" if instationary or result.frequencies is not None else "A u = f"
    equation = SECOND_ORDER if isinstance(rom, SecondOrderModel) else equation
    tolerance = ", ".join(f"{entry:g}" for entry in np.atleast_1d(result.tolerance))
    lines = [
        f"# A ROM of order {rom.order} for the tolerance {tolerance}; stop reason: {result.stop_reason}.",
        f"format = {_format(result, summands)}",
        f"name = {_toml_string(rom.name)}",
        f'equation = "{equation}"',
        'file = "rom.mat"',
        "check_signs = false",
        "\n[parameters]",
    ]
    for name, ranges in sampler.ranges.items():
        scale = sampler.scale if isinstance(sampler.scale, str) else sampler.scale.get(name, "linear")
        lines.append(f"{name} = {{ range = {np.array(ranges, dtype=float).tolist()}, scale = {json.dumps(scale)} }}")
    lines.append("\n[matrices]")
    for role, parts in summands.items():
        lines += [f"{role} = [", *(f'  {{ key = "{k}", coefficient = {json.dumps(c)} }},' for k, c in parts), "]"]
    if result.frequencies is not None:
        lines += ["\n[frequencies]", f"values = {result.frequencies.tolist()}"]
        lines += [f"sampling_time = {rom.sampling_time!r}"] if rom.sampling_time else []
    if instationary:
        kind = type(rom.time_stepper)
        stepper = "implicit-euler" if kind is IMEXEulerTimeStepper else {v: k for k, v in STEPPERS.items()}[kind]
        lines += ["\n[time]", f"end = {float(rom.T)!r}", f"steps = {rom.time_stepper.nt}", f'stepper = "{stepper}"']
        lines += [f"values = {rom.num_values}"] if rom.num_values else []
    return "\n".join(lines) + "\n"


def _format(result: GreedyResult, summands: Keyed) -> int:
    """The oldest that can state the ROM."""
    texts = " ".join(c for parts in summands.values() for _, c in parts)
    is_piecewise = any(f"{name}(" in texts for name in PIECEWISE)
    if is_piecewise or parameters_of(result.rom) != result.rom.parameters or not result.rom.parameters:
        return 4
    return 1 if result.frequencies is None else 2


def _toml_string(text: str) -> str:
    """As in JSON, but DEL is escaped too, and nothing beyond it."""
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")


def _matlab(result: GreedyResult, summands: Keyed) -> str:
    rom = result.rom
    sizes, order = dict(parameters_of(rom)) | {"t": 1}, rom.order

    variables = {name: f"p{i}_" for i, name in enumerate(parameters_of(rom), 1)} | {"t": "t"}  # a name may be MATLAB's
    if result.frequencies is not None:
        sizes[FREQUENCY], variables[FREQUENCY] = 1, "z_"

    def variable(symbol: Symbol) -> str:
        return f"{variables[symbol.name]}({symbol.component + 1})"

    def total(role: str, otherwise: str) -> str:
        parts = [f"{spell(parse(c, sizes), variable, '^')} * rom_.{key}" for key, c in summands.get(role, [])]
        return " + ".join(parts) or otherwise

    A, f = total("operator", f"zeros({order})"), total("source", f"zeros({order}, 1)")
    body = [f"x_ = ({A}) \\ ({f});"]
    if isinstance(rom, InstationaryModel):
        (weight, at, _), nt = SCHEMES[type(rom.time_stepper)], rom.time_stepper.nt
        body = [
            f"dt_ = {float(rom.T)!r} / {nt};",
            "time_ = 0;",
            f"x_ = zeros({order}, {nt + 1});",
            f"x_(:, 1) = {total('initial', '0')};",
            f"for k_ = 1:{nt}",
            f"    t = time_ + {at} * dt_;",
            "    time_ = time_ + dt_;",
            f"    M_ = {total('mass', f'eye({order})')};",
            f"    A_ = {A};",
            f"    f_ = {f};",
            f"    x_(:, k_ + 1) = x_(:, k_) + (M_ + {weight} * dt_ * A_) \\ (dt_ * (f_ - A_ * x_(:, k_)));",
            "end",
        ]
        body += [f"x_ = x_(:, {(stored_steps(nt, rom.num_values, rom.T) + 1).tolist()});"] if rom.num_values else []
    arguments = [variables[name] for name in parameters_of(rom)]
    summary = "The outputs and the reduced states of the ROM in rom.mat, with one column per time."
    body.append(f"y_ = ({total('output', f'zeros(0, {order})')}) * x_;")
    if result.frequencies is not None:
        arguments.append("w_")
        summary = (
            "The transfer function of the ROM in rom.mat at the last argument's angular frequencies, one per page."
        )
        M = total("mass", "0")
        dynamics = f"z_ * ({total('damping', '0')}) + z_^2 * ({M})" if hasattr(rom, "M") else f"z_ * ({M})"
        output = f"{total('output', '0')} + z_ * ({total('velocity_output', '0')})"
        body = [
            "for k_ = numel(w_):-1:1",
            f"    z_ = {'exp(1i * w_(k_))' if rom.sampling_time else '1i * w_(k_)'};",
            f"    x_(:, :, k_) = ({A} + {dynamics}) \\ ({f});",
            f"    y_(:, :, k_) = ({output}) * x_(:, :, k_) + {total('feedthrough', '0')};",
            "end",
        ]
    lines = [
        f"function [y_, x_] = rom_output({', '.join(arguments)})",
        f"% {summary}",
        f"% The arguments are the parameters {', '.join(parameters_of(rom))}.",
        "rom_ = load(fullfile(fileparts(mfilename('fullpath')), 'rom.mat'));",
        *body,
        "end",
        *(definition for name, definition in MATLAB_FUNCTIONS.items() if any(f"{name}(" in line for line in body)),
    ]
    return "\n".join(lines) + "\n"
