"""Rate formulas. They are parsed, never executed, so a model file cannot run code."""

import ast
import operator
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._errors import InputError, choices

_MAX_LENGTH = 5000


class Operation(NamedTuple):
    """An operator or a function of the formulas."""

    compute: Callable[..., Any]
    arguments: int
    text: str  # in SBML's infix syntax, with {0}, {1}, ... for the arguments


def log_ratio(x: ArrayLike, k: ArrayLike) -> Array:
    """Hill functions go through this, so that neither they nor their gradients overflow or fail at 0."""
    return jnp.log(jnp.maximum(x, 1e-20) / k)


_OPERATORS: dict[type, Operation] = {
    ast.Add: Operation(operator.add, 2, "({0} + {1})"),
    ast.Sub: Operation(operator.sub, 2, "({0} - {1})"),
    ast.Mult: Operation(operator.mul, 2, "({0} * {1})"),
    ast.Div: Operation(operator.truediv, 2, "({0} / {1})"),
    ast.Pow: Operation(operator.pow, 2, "({0} ^ {1})"),
    ast.USub: Operation(operator.neg, 1, "(-{0})"),
}
FUNCTIONS: dict[str, Operation] = {
    "mm": Operation(lambda x, k: x / (k + x), 2, "({0} / ({1} + {0}))"),
    "act": Operation(lambda x, k, n: jax.nn.sigmoid(n * log_ratio(x, k)), 3, "(1 - 1 / (1 + (abs({0}) / {1})^{2}))"),
    "rep": Operation(lambda x, k, n: jax.nn.sigmoid(-n * log_ratio(x, k)), 3, "(1 / (1 + (abs({0}) / {1})^{2}))"),
    "exp": Operation(jnp.exp, 1, "exp({0})"),
    "log2": Operation(lambda x: jnp.log2(x) if isinstance(x, Array) else np.log2(x), 1, "(ln({0}) / ln(2))"),
}
RESERVED = ("mm", "act", "rep", "exp", "time")
"""No quantity may have these names. Files of format 1 may have one called log2."""


@lru_cache(4096)
def _tree(formula: str) -> ast.expr:
    try:
        if len(formula) > _MAX_LENGTH:
            raise SyntaxError(f"it is longer than {_MAX_LENGTH} characters")
        return ast.parse(formula.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the formula '{formula[:80]}': {error}.") from None


def _operation(node: ast.expr) -> tuple[Operation, list[ast.expr]]:
    """What a node that is neither a number nor a name does, and to what."""
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _OPERATORS[ast.USub], [operand]
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in FUNCTIONS:
            if len(operands) == FUNCTIONS[name].arguments:
                return FUNCTIONS[name], operands
    raise InputError(
        f"'{ast.unparse(node)}' is not allowed in a formula. Use numbers, names, + - * / ^, mm(x, k), "
        "act(x, k, n), rep(x, k, n), exp(x) and log2(x)."
    )


def _fold(node: ast.expr, leaf: Callable[[float | str], Any], combine: Callable[[Operation, list[Any]], Any]) -> Any:
    """Work a formula out from its numbers and names upwards."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return leaf(float(number))
        case ast.Name(id=name):
            return leaf(name)
    operation, operands = _operation(node)
    return combine(operation, [_fold(operand, leaf, combine) for operand in operands])


def evaluate(formula: str, values: Mapping[str, Any]) -> Any:
    return _fold(
        _tree(formula),
        lambda leaf: values[leaf] if isinstance(leaf, str) else leaf,
        lambda operation, operands: operation.compute(*operands),
    )


def infix(formula: str) -> str:
    """The formula with the functions written out, as SBML's infix syntax takes it."""
    return _fold(_tree(formula), str, lambda operation, operands: operation.text.format(*operands))


def names_in(formula: str, known: Collection[str]) -> set[str]:
    """The names that a formula uses, after checking it."""
    if not isinstance(formula, str):
        raise InputError(f"A formula is text such as 'FC + FN', not {formula!r}.")
    try:
        used = _fold(
            _tree(formula),
            lambda leaf: {leaf} if isinstance(leaf, str) else set(),
            lambda _, operands: set().union(*operands),
        )
    except (RecursionError, OverflowError):
        raise InputError(f"'{formula[:80]}' has too many terms, or too large a number. Split or shorten it.") from None
    for name in sorted(used - set(known)):
        raise InputError(f"'{name}' in '{formula[:80]}' is not defined. {choices(name, known)}")
    return used
