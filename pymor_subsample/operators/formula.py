"""Arithmetic from a string, as a checked tree: it can be spelled out, differentiated and compiled.

The string itself is never run. What is compiled is written anew from the tree, with names of our own.
"""

from __future__ import annotations

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._tools.checks import unknown_name
from .piecewise import OPERATIONS, Knots

FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
#: These stand in the derivative of `abs`. pyMOR's expressions lack them, so a coefficient cannot have them.
COMPLEX_PARTS = ("real", "conj")
#: These have several arguments, and pyMOR lacks them too. `interp_slope` stands in the derivative of `interp`.
PIECEWISE = ("min", "max", "where", "interp", "interp_slope")
COMPARISONS = ("<", "<=", ">", ">=")
LONGEST = 20_000  # characters: enough for the derivatives of what a person writes; tables do not count
_TABLE = re.compile(r"\[[-+\d\s.,()eEj]*\]")
_RESERVED = {"t", "input", "pi", "array", "newaxis", *FUNCTIONS}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = dict(zip((ast.Lt, ast.LtE, ast.Gt, ast.GtE), COMPARISONS, strict=True))
_DERIVATIVES = {
    "sqrt": "0.5 / sqrt(u)",
    "exp": "exp(u)",
    "log": "1 / u",
    "log10": "1 / (log(10) * u)",
    "sin": "cos(u)",
    "cos": "-sin(u)",
    "tan": "1 + tan(u)**2",
    "sinh": "cosh(u)",
    "cosh": "sinh(u)",
    "tanh": "1 - tanh(u)**2",
}


class Symbol(NamedTuple):
    """One component of a named vector."""

    name: str
    component: int = 0


class Call(NamedTuple):
    """One of `FUNCTIONS` or `PIECEWISE`, a binary operator, or `'neg'`."""

    function: str
    arguments: tuple[Formula, ...]


Formula: TypeAlias = float | complex | Symbol | Call | Knots


def check_name(name: str, what: str = "a parameter") -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or keyword.iskeyword(name) or name in _RESERVED:
        raise ValueError(f"{name!r} cannot name {what}: it is reserved, or not made of letters, digits and _")


def parse(
    text: str, sizes: Mapping[str, int], what: str = "coefficient", functions: Sequence[str] = FUNCTIONS
) -> Formula:
    """The tree of `text`, in which the vectors `sizes` may stand. Parts without a name are evaluated at once."""

    def symbol(name: str, index: int | None) -> Symbol:
        if name not in sizes:
            raise unknown_name(f"name in the {what} {text!r}:", name, [*sizes, "pi"])
        if (sizes[name] > 1 and index is None) or (index or 0) >= sizes[name]:
            raise ValueError(f"in the {what} {text!r}, write {name}[0] to {name}[{sizes[name] - 1}]")
        return Symbol(name, index or 0)

    def finite(formula: Formula) -> Formula:
        if not isinstance(formula, tuple) and not np.isfinite(formula):
            raise ValueError(f"the {what} {text!r} is not finite")
        return formula

    def numbers(entries: list[ast.expr]) -> list[Formula]:
        values = list(map(read, entries))
        if any(isinstance(value, tuple) for value in values):
            raise ValueError(f"a table in the {what} {text[:80]!r} may hold only numbers")
        return values

    def read(node: ast.AST) -> Formula:
        match node:
            case ast.Constant(int() | float() | complex() as number) if not isinstance(number, bool):
                return finite(number * 1.0)
            case ast.Name("pi"):
                return math.pi
            case ast.Name(name):
                return symbol(name, None)
            case ast.Subscript(ast.Name(name), ast.Constant(int(index))):
                return symbol(name, int(index))
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return _call("neg", read(operand)) if isinstance(sign, ast.USub) else read(operand)
            case ast.BinOp(left, op, right) if type(op) in _SYMBOLS:
                return finite(_call(_SYMBOLS[type(op)], read(left), read(right)))
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                return _call(_COMPARISONS[type(comparison)], read(left), read(right))
            case ast.Call(ast.Name(name), [argument], []) if name in functions:
                return finite(_call(name, read(argument)))
            case ast.Call(ast.Name("min" | "max" as name), [first, *others], []) if others:
                return reduce(partial(_call, name), map(read, [first, *others]))
            case ast.Call(ast.Name("where"), [condition, then, otherwise], []):
                return _call("where", read(condition), read(then), read(otherwise))
            case ast.Call(ast.Name("interp" | "interp_slope" as name), [x, ast.List(places), ast.List(values)], []):
                return _call(name, read(x), Knots.of(numbers(places), numbers(values)))
        hint = "; powers are written **" if "^" in text else "; the decimal mark is a point" if "," in text else ""
        hint = "" if "(" in text and "^" not in text and any(name in text for name in PIECEWISE) else hint
        allowed = (
            f"+ - * / ** < >, {', '.join(FUNCTIONS)}, min(a, b), max(a, b), where(c, a, b), interp(x, [...], [...])"
        )
        raise ValueError(f"the {what} {text[:200]!r} is not plain arithmetic{hint} (allowed: {allowed})")

    try:
        if len(_TABLE.sub("", text)) > LONGEST:
            raise SyntaxError(f"longer than {LONGEST:,} characters")
        with warnings.catch_warnings(action="ignore"):  # Python's remarks on odd literals
            formula = read(ast.parse(" ".join(text.split()).replace("\N{MINUS SIGN}", "-"), mode="eval").body)
        ast.parse(spell(formula))  # the added brackets may nest too deeply
    except (SyntaxError, RecursionError, OverflowError, MemoryError) as error:
        raise ValueError(f"the {what} {text[:80]!r} cannot be read: {getattr(error, 'msg', error)}") from None
    return formula


def spell(formula: Formula, name: Callable[[Symbol], str] = "{0[0]}[{0[1]}]".format, power: str = "**") -> str:
    """The formula as text, by default in pyMOR's syntax."""
    if isinstance(formula, Call):
        return _spell_call(formula.function, [spell(part, name, power) for part in formula.arguments], power)
    if isinstance(formula, Symbol):
        return name(formula)
    if isinstance(formula, Knots):
        return f"{list(formula.places)}, {list(formula.values)}"
    return f"({formula!r})" if repr(formula).startswith("-") else repr(formula)


def symbols(formula: Formula) -> set[Symbol]:
    if isinstance(formula, Call):
        return set().union(*map(symbols, formula.arguments))
    return {formula} if isinstance(formula, Symbol) else set()


def functions_in(formula: Formula) -> set[str]:
    return {formula.function}.union(*map(functions_in, formula.arguments)) if isinstance(formula, Call) else set()


def substitute(formula: Formula, values: Mapping[Symbol, Formula]) -> Formula:
    if isinstance(formula, Call):
        return simplified(formula.function, *(substitute(part, values) for part in formula.arguments))
    return values.get(formula, formula) if isinstance(formula, Symbol) else formula


def derivative(formula: Formula, by: Symbol) -> Formula:
    """Along the real axis of `by`. A comparison counts as constant."""
    if not isinstance(formula, Call) or formula.function in COMPARISONS:
        return float(formula == by)
    op, (a, *rest), (da, *more) = formula.function, formula.arguments, [derivative(x, by) for x in formula.arguments]
    if op in ("min", "max"):
        return _either(_call("<=" if op == "min" else ">=", a, *rest), da, *more)
    if op == "where":
        return _either(a, *more)
    if op in PIECEWISE:
        return simplified("*", _call("interp_slope", a, *rest), da) if op == "interp" else 0.0
    if op == "abs":  # the direction of `a` is 0 where it has none
        tree = parse(
            "real(conj(a) * da) / (abs(a) + (abs(a) <= 0))", {"a": 1, "da": 1}, functions=FUNCTIONS + COMPLEX_PARTS
        )
        return substitute(tree, {Symbol("a"): a, Symbol("da"): da})
    if op in FUNCTIONS:
        return simplified("*", substitute(parse(_DERIVATIVES[op], {"u": 1}), {Symbol("u"): a}), da)
    if op in ("neg", "+", "-", *COMPLEX_PARTS):
        return simplified(op, da, *more)
    rule = {"*": "da * b + a * db", "/": "da / b - db * a / b**2", "**": "da * b * a**(b - 1) + db * a**b * log(a)"}[op]
    values = dict(zip(map(Symbol, ("a", "da", "b", "db")), (a, da, *rest, *more), strict=True))
    return substitute(parse(rule, {symbol.name: 1 for symbol in values}), values)


def _either(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    return then if then == otherwise else _call("where", condition, then, otherwise)


def is_linear(formula: Formula, unknowns: set[Symbol]) -> bool:
    """Whether the form shows that it is linear in the `unknowns`, without a constant term."""
    if not isinstance(formula, Call):
        return formula in unknowns or formula == 0
    linear = [is_linear(part, unknowns) for part in formula.arguments]
    free = [not symbols(part) & unknowns for part in formula.arguments]
    if formula.function == "where":
        return free[0] and all(linear[1:])
    if formula.function in ("*", "/"):
        return (linear[0] and free[1]) or (formula.function == "*" and free[0] and linear[1])
    return formula.function in ("neg", "+", "-") and all(linear)


def without_small_powers(call: Call) -> Call:
    """The same with a product at the top, if it is a power from 2 to 5: `pow` is ten times slower."""
    base, exponent = call.arguments[0], call.arguments[-1]
    if call.function != "**" or not isinstance(exponent, float) or exponent not in (2, 3, 4, 5):
        return call
    return Call("*", (base, base if exponent == 2 else Call("**", (base, exponent - 1))))


@lru_cache(maxsize=512)
def compiled(
    formulas: tuple[Formula, ...], inputs: tuple[Symbol, ...], limits: bool = False
) -> Callable[..., list[np.ndarray]]:
    """A NumPy function from a value for each of `inputs` to the value of each formula. It computes each part once.

    With `limits`, a product is 0 wherever a factor is. In a derivative that is the true limit: `a b` has the slope
    `a b'` where `b = 0`, however steep `a` is.
    """
    names = {symbol: f"x{i}" for i, symbol in enumerate(inputs)}
    scope: dict[str, Any] = {name: getattr(np, name) for name in FUNCTIONS + COMPLEX_PARTS} | OPERATIONS
    known: dict[Formula, str] = {}
    lines = [f"def f({', '.join(names.values())}):"]

    def emit(formula: Formula) -> str:
        if not isinstance(formula, Call | Knots):
            return spell(formula, names.__getitem__)
        if formula not in known and isinstance(formula, Knots):
            known[formula] = f"v{len(known)}"
            scope[known[formula]] = tuple(map(np.array, formula))
        elif formula not in known:
            function, parts = without_small_powers(cast(Call, formula))
            value = _spell_call("times" if limits and function == "*" else function, list(map(emit, parts)), "**")
            known[formula] = f"v{len(known)}"
            lines.append(f"{known[formula]} = {value}")
        return known[formula]

    results = ", ".join(map(emit, formulas))
    exec("\n    ".join([*lines, f"return [{results}]"]), scope)
    has_branches = any("where" in functions_in(formula) for formula in formulas)  # the one not taken may be NaN
    return np.errstate(all="ignore")(scope["f"]) if has_branches else scope["f"]


def _spell_call(function: str, parts: list[str], power: str) -> str:
    if function.isidentifier():
        return f"(-{parts[0]})" if function == "neg" else f"{function}({', '.join(parts)})"
    text = f"({parts[0]} {power if function == '**' else function} {parts[1]})"
    return f"({text} * 1.0)" if function in COMPARISONS else text


def _call(function: str, *arguments: Formula) -> Formula:
    """The call, or its value if the arguments are numbers."""
    if any(isinstance(argument, Symbol | Call) for argument in arguments):
        return Call(function, arguments)
    numbers = [argument for argument in arguments if not isinstance(argument, Knots)]
    inputs = tuple(Symbol("x", i) for i in range(len(numbers)))
    with np.errstate(all="ignore"):
        call = Call(function, inputs + arguments[len(numbers) :])
        return compiled((call,), inputs)(*map(np.array, numbers))[0].item()


def simplified(function: str, *arguments: Formula) -> Formula:
    """As `_call`, without factors of 0 and 1: a derivative must not evaluate what it does not depend on."""
    a, b = arguments[0], arguments[-1]
    if (function == "*" and 0 in arguments) or (function == "/" and a == 0):
        return 0.0
    if (function in ("*", "/", "**") and b == 1) or (function in ("+", "-") and b == 0):
        return a
    if (function == "*" and a == 1) or (function == "+" and a == 0):
        return b
    return _call(function, *arguments)
