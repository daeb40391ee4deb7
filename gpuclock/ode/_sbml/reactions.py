"""Fluxes as reactions that each run one way, so that a knockout stops what makes a species and nothing else."""

import ast
from collections.abc import Collection, Iterator, Mapping
from functools import reduce

import numpy as np

from .._formula import names_in, text_of, tree_of

Terms = list[tuple[int, ast.expr]]
"""Of a sum, each with its sign."""


def _terms(node: ast.expr, moving: Collection[str]) -> Terms:
    """A product is multiplied out only if a factor is a difference of two flows, as in `V * (k1 * A - k2 * B)`."""
    match node:
        case ast.UnaryOp(ast.USub(), operand):
            return [(-sign, term) for sign, term in _terms(operand, moving)]
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            turn = 1 if isinstance(operator, ast.Add) else -1
            return [*_terms(left, moving), *((turn * sign, term) for sign, term in _terms(right, moving))]
        case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
            if _is_signed(terms := _terms(left, moving), moving):
                return [(sign, ast.BinOp(term, operator, right)) for sign, term in terms]
            if isinstance(operator, ast.Mult) and _is_signed(terms := _terms(right, moving), moving):
                return [(sign, ast.BinOp(left, operator, term)) for sign, term in terms]
    return [(1, node)]


def _is_signed(terms: Terms, moving: Collection[str]) -> bool:
    """Whether they are one negated term, or flows in both directions. `1 - light` and `1 - bound` are neither."""
    if all(sign > 0 for sign, _ in terms):
        return False
    return len(terms) == 1 or len({sign for sign, term in terms if names_in(text_of(term)).intersection(moving)}) == 2


def _sum(terms: Terms, sign: int) -> str:
    """Empty if no term has that sign. It is joined as a tree, so that a term keeps any brackets that it needs."""
    chosen = [term for own, term in terms if own == sign]
    return text_of(reduce(lambda total, term: ast.BinOp(total, ast.Add(), term), chosen)) if chosen else ""


def _directions(rate: str, moving: Collection[str], may_reverse: bool) -> Iterator[tuple[int, str]]:
    """Rates that are not negative in a sound model, each with the way that it runs."""
    terms = _terms(tree_of(rate), moving)
    has_minus = any(isinstance(node, ast.Sub | ast.USub) for _, term in terms for node in ast.walk(term))
    for sign in (1, -1):
        if may_reverse and has_minus:  # the terms may change their own signs
            yield sign, f"max({'-' if sign < 0 else ''}({text_of(tree_of(rate))}), 0)"
        elif total := _sum(terms, sign):
            yield sign, total


def _side(changes: Mapping[str, float], sign: int) -> str:
    counts = {name: np.format_float_positional(sign * x, 15, fractional=False, trim="-") for name, x in changes.items()}
    return " + ".join(
        f"{count} {name}".removeprefix("1 ") for name, count in counts.items() if sign * changes[name] > 0
    )


def one_way(
    rate: str, changes: Mapping[str, float], moving: Collection[str], may_reverse: bool
) -> list[tuple[str, str]]:
    """As `Model` takes them. `moving` holds the species that any flux changes."""
    return [
        (f"{_side(changes, -sign)} -> {_side(changes, sign)}".strip(), own)
        for sign, own in _directions(rate, moving, may_reverse)
    ]
