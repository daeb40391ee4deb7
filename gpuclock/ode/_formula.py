"""Rate formulas. They are parsed, never executed, so a model file cannot run code."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._errors import InputError, choices

MAX_LENGTH = 5000
TIME = "time()"
"""In a formula, and among the values that it is given. It is a call because SBML lets a quantity be called `time`."""
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()", re.ASCII)
_ESCAPE = "\N{GREEK SMALL LETTER ALPHA}"  # goes before a name that Python's parser would take for a keyword


class Operation(NamedTuple):
    """An operator or a function of the formulas."""

    compute: Callable[..., Any]
    arguments: int
    text: str  # in SBML's infix syntax, with {0}, {1}, ... for the arguments
    is_stepped: bool = False  # its value is a whole number, so it changes by jumps


def log_ratio(x: ArrayLike, k: ArrayLike) -> Array:
    """Hill functions go through this, so that neither they nor their gradients overflow or fail at 0."""
    return jnp.log(jnp.maximum(x, 1e-20) / k)


def _by_name(name: str) -> Callable[..., Any]:
    """JAX's function for JAX arrays. Otherwise NumPy's, which works in double precision and costs no launch."""

    def compute(*operands: Any) -> Any:
        if any(isinstance(operand, Array) for operand in operands):
            return getattr(jnp, name)(*operands)
        value = getattr(np, name)(*operands)
        return float(value) if all(type(operand) is float for operand in operands) else value

    return compute


def _comparison(compare: Callable[[Any, Any], Any], sign: str) -> Operation:
    return Operation(lambda x, y: 1.0 * compare(x, y), 2, f"piecewise(1, {{0}} {sign} {{1}}, 0)", is_stepped=True)


def _factorial(x: Any) -> Any:
    from scipy.special import gamma

    return jax.scipy.special.gamma(x + 1) if isinstance(x, Array) else gamma(x + 1)


_OPERATORS: dict[type, Operation] = {
    ast.Add: Operation(operator.add, 2, "({0} + {1})"),
    ast.Sub: Operation(operator.sub, 2, "({0} - {1})"),
    ast.Mult: Operation(operator.mul, 2, "({0} * {1})"),
    ast.Div: Operation(_by_name("divide"), 2, "({0} / {1})"),
    ast.Pow: Operation(_by_name("power"), 2, "({0} ^ {1})"),
    ast.USub: Operation(operator.neg, 1, "(-{0})"),
    ast.Lt: _comparison(operator.lt, "<"),
    ast.LtE: _comparison(operator.le, "<="),
    ast.Gt: _comparison(operator.gt, ">"),
    ast.GtE: _comparison(operator.ge, ">="),
    ast.Eq: _comparison(operator.eq, "=="),
    ast.NotEq: _comparison(operator.ne, "!="),
}
TRIGONOMETRIC = tuple(arc + name + h for arc in ("", "arc") for name in ("sin", "cos", "tan") for h in ("", "h"))
FUNCTIONS: dict[str, Operation] = {
    "mm": Operation(lambda x, k: x / (k + x), 2, "({0} / ({1} + {0}))"),
    "act": Operation(lambda x, k, n: jax.nn.sigmoid(n * log_ratio(x, k)), 3, "(1 - 1 / (1 + (abs({0}) / {1})^{2}))"),
    "rep": Operation(lambda x, k, n: jax.nn.sigmoid(-n * log_ratio(x, k)), 3, "(1 / (1 + (abs({0}) / {1})^{2}))"),
    "exp": Operation(_by_name("exp"), 1, "exp({0})"),
    "ln": Operation(_by_name("log"), 1, "ln({0})"),
    "log2": Operation(_by_name("log2"), 1, "(ln({0}) / ln(2))"),
    "abs": Operation(_by_name("abs"), 1, "abs({0})"),
    "min": Operation(_by_name("minimum"), 2, "piecewise({0}, {0} < {1}, {1})"),
    "max": Operation(_by_name("maximum"), 2, "piecewise({0}, {0} > {1}, {1})"),
    "where": Operation(_by_name("where"), 3, "piecewise({1}, {0} != 0, {2})"),
    "floor": Operation(_by_name("floor"), 1, "floor({0})", is_stepped=True),
    "ceil": Operation(_by_name("ceil"), 1, "ceil({0})", is_stepped=True),
    "factorial": Operation(_factorial, 1, "factorial({0})"),
} | {name: Operation(_by_name(name), 1, f"{name}({{0}})") for name in TRIGONOMETRIC}


def renamed(formula: str, replace: Callable[[str], str]) -> str:
    """With `replace(name)` for the name of each quantity."""
    return _NAME.sub(lambda match: replace(match[0]), formula)


@lru_cache(4096)
def tree_of(formula: str) -> ast.expr:
    try:
        if len(formula) > MAX_LENGTH:
            raise SyntaxError(f"it is longer than {MAX_LENGTH} characters")
        escaped = renamed(formula, lambda name: _ESCAPE + name if keyword.iskeyword(name) else name)
        return ast.parse(escaped.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"Cannot read the formula '{formula[:80]}': {error}.") from None


def text_of(tree: ast.expr) -> str:
    return ast.unparse(tree).replace(_ESCAPE, "").replace(" ** ", "^")


def _operation(node: ast.expr) -> tuple[Operation, list[ast.expr]]:
    """What a node that is neither a number nor a name does, and to what."""
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _OPERATORS[ast.USub], [operand]
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in FUNCTIONS:
            if len(operands) == FUNCTIONS[name].arguments:
                return FUNCTIONS[name], operands
    raise InputError(
        f"'{text_of(node)}' is not allowed in a formula. Use numbers, names, + - * / ^, a comparison, mm(x, k), "
        "act(x, k, n), rep(x, k, n), where(test, x, y), min(x, y), max(x, y), time(), or a function such as exp(x)."
    )


def _fold(node: ast.expr, leaf: Callable[[float | str], Any], combine: Callable[[Operation, list[Any]], Any]) -> Any:
    """Work a formula out from its numbers and names upwards."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return leaf(float(number))
        case ast.Name(id=name):
            return leaf(name.removeprefix(_ESCAPE))
        case ast.Call(func=ast.Name(id="time"), args=[], keywords=[]):
            return leaf(TIME)
    operation, operands = _operation(node)
    return combine(operation, [_fold(operand, leaf, combine) for operand in operands])


def evaluate(formula: str, values: Mapping[str, Any], steps: list[Any] | None = None) -> Any:
    """The value of each stepped operation is added to `steps`, if that is given."""

    def combine(operation: Operation, operands: list[Any]) -> Any:
        value = operation.compute(*operands)
        if steps is not None and operation.is_stepped:
            steps.append(value)
        return value

    return _fold(tree_of(formula), lambda leaf: values[leaf] if isinstance(leaf, str) else leaf, combine)


def infix(formula: str, time: str) -> str:
    """The formula with the functions written out, as SBML's infix syntax takes it, and with this name for the time."""
    return _fold(
        tree_of(formula),
        lambda leaf: time if leaf == TIME else str(leaf),
        lambda operation, operands: operation.text.format(*operands),
    )


@lru_cache(4096)
def _names(formula: str) -> frozenset[str]:
    try:
        return _fold(
            tree_of(formula),
            lambda leaf: frozenset([leaf] if isinstance(leaf, str) else []),
            lambda _, operands: frozenset().union(*operands),
        )
    except (RecursionError, OverflowError):
        raise InputError(f"'{formula[:80]}' has too many terms, or too large a number. Split or shorten it.") from None


def names_in(formula: str, known: Collection[str] | None = None) -> set[str]:
    """The names that a formula uses, after checking it, and that they are `known` if those are given."""
    if not isinstance(formula, str):
        raise InputError(f"A formula is text such as 'FC + FN', not {formula!r}.")
    for name in sorted(name for name in _names(formula) if known is not None and name not in known):
        raise InputError(f"'{name}' in '{formula[:80]}' is not defined. {choices(name, known or ())}")
    return set(_names(formula))


def in_order(rules: Mapping[str, str]) -> dict[str, str]:
    """Named formulas, each after those that it reads."""
    graph = {name: sorted(names_in(formula) & rules.keys()) for name, formula in rules.items()}
    try:
        return {name: rules[name] for name in TopologicalSorter(graph).static_order()}
    except CycleError as error:
        raise InputError(f"{' <- '.join(error.args[1])} are defined by each other. Break the circle.") from None


def read_through(names: Collection[str], rules: Mapping[str, str]) -> set[str]:
    """These names, and all that their rules read, directly or through other rules."""
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += names_in(rules[name]) if name in rules else ()
    return found
