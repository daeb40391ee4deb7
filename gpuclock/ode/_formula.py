"""Rate formulas. They are parsed, never executed, so a model file cannot run code."""

import ast
import operator
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp

from .._errors import InputError, choices

_MAX_LENGTH = 5000
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], str]] = {
    ast.Add: (operator.add, "+"),
    ast.Sub: (operator.sub, "-"),
    ast.Mult: (operator.mul, "*"),
    ast.Div: (operator.truediv, "/"),
    ast.Pow: (operator.pow, "^"),
}


def log_ratio(x: Any, k: Any) -> Any:
    """Hill functions go through this, so that neither they nor their gradients overflow or fail at 0."""
    return jnp.log(jnp.maximum(x, 1e-20) / k)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int, str]] = {
    "mm": (lambda x, k: x / (k + x), 2, "({0} / ({1} + {0}))"),
    "act": (lambda x, k, n: jax.nn.sigmoid(n * log_ratio(x, k)), 3, "(1 - 1 / (1 + (abs({0}) / {1})^{2}))"),
    "rep": (lambda x, k, n: jax.nn.sigmoid(-n * log_ratio(x, k)), 3, "(1 / (1 + (abs({0}) / {1})^{2}))"),
    "exp": (jnp.exp, 1, "exp({0})"),
}
"""By name: the function, its number of arguments, and its infix form."""


@lru_cache(4096)
def _tree(formula: str) -> ast.expr:
    try:
        if len(formula) > _MAX_LENGTH:
            raise SyntaxError(f"it is longer than {_MAX_LENGTH} characters")
        return ast.parse(formula.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the formula '{formula[:80]}': {error}.") from None


def _fold(formula: str, name: Callable[[str], Any], as_text: bool) -> Any:
    def visit(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return repr(float(value)) if as_text else float(value)
            case ast.Name(id=word):
                return name(word)
            case ast.UnaryOp(op=ast.USub(), operand=x):
                return f"(-{visit(x)})" if as_text else -visit(x)
            case ast.BinOp(left=a, op=op, right=b) if type(op) in _OPERATORS:
                apply, sign = _OPERATORS[type(op)]
                return f"({visit(a)} {sign} {visit(b)})" if as_text else apply(visit(a), visit(b))
            case ast.Call(func=ast.Name(id=f), args=args, keywords=[]) if (
                f in FUNCTIONS and len(args) == FUNCTIONS[f][1]
            ):
                return (FUNCTIONS[f][2].format if as_text else FUNCTIONS[f][0])(*map(visit, args))
        raise InputError(
            f"'{ast.unparse(node)}' is not allowed in a formula. Use numbers, names, + - * / ^, mm(x, k), "
            "act(x, k, n), rep(x, k, n) and exp(x)."
        )

    return visit(_tree(formula))


def evaluate(formula: str, values: Mapping[str, Any]) -> Any:
    return _fold(formula, values.__getitem__, False)


def infix(formula: str) -> str:
    """The formula with the functions written out, as SBML's infix syntax takes it."""
    return _fold(formula, str, True)


def names_in(formula: str, known: Collection[str]) -> set[str]:
    """The names that a formula uses, after checking it."""
    used: set[str] = set()
    _fold(formula, lambda name: used.add(name) or name, True)
    for name in sorted(used - set(known)):
        raise InputError(f"'{name}' in '{formula[:80]}' is not defined. {choices(name, known)}")
    return used
